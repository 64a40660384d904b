#include "common/base/address.h"

#include <arpa/inet.h>
#include <curl/curl.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/host_name.h"
#include "common/base/span.h"

static bool parse_host(struct span host, uint16_t port, struct address *address)
{
    *address = (struct address){0};
    if (host.length == 0 || span_equal(host, SPAN("*")))
        host = SPAN("0.0.0.0");
    if (span_equal_nocase(host, SPAN("localhost")))
        host = SPAN("127.0.0.1");
    char text[INET6_ADDRSTRLEN] = "";
    if (host.length >= sizeof text)
        return false;
    if (host.length > 2 && host.data[0] == '[' && host.data[host.length - 1] == ']') {
        memcpy(text, host.data + 1, host.length - 2);
        address->v6 = (struct sockaddr_in6){.sin6_family = AF_INET6, .sin6_port = htons(port)};
        address->length = sizeof address->v6;
        return inet_pton(AF_INET6, text, &address->v6.sin6_addr) == 1;
    }
    memcpy(text, host.data, host.length);
    address->v4 = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(port)};
    address->length = sizeof address->v4;
    return inet_pton(AF_INET, text, &address->v4.sin_addr) == 1;
}

bool address_parse(const char *text, struct address *address, struct error *error)
{
    const char *colon = strrchr(text, ':');
    int64_t port = 0;
    if (colon && span_to_number(span_of(colon + 1), &port) && port <= UINT16_MAX &&
        parse_host((struct span){text, (size_t)(colon - text)}, (uint16_t)port, address))
        return true;
    return FAIL(error, "\"%s\" is not an address and port; write it like 0.0.0.0:80 or [::1]:8080",
                text);
}

static bool is_v6(const struct address *address)
{
    return address->any.sa_family == AF_INET6;
}

bool address_parse_host(struct span text, struct address *address)
{
    struct address_text copy = {""};
    if (text.length == 0 || text.length >= sizeof copy.text || memchr(text.data, 0, text.length))
        return false;
    memcpy(copy.text, text.data, text.length);
    *address = (struct address){.v4.sin_family = AF_INET, .length = sizeof address->v4};
    if (inet_pton(AF_INET, copy.text, &address->v4.sin_addr) == 1)
        return true;
    *address = (struct address){.v6.sin6_family = AF_INET6, .length = sizeof address->v6};
    return inet_pton(AF_INET6, copy.text, &address->v6.sin6_addr) == 1;
}

bool address_parse_server(const char *text, int default_port, struct address *address,
                          struct error *error)
{
    bool lacks_port =
        address_parse_host(span_of(text), address) || parse_host(span_of(text), 0, address);
    if (lacks_port)
        address_set_port(address, default_port);
    if ((lacks_port || address_parse(text, address, error)) && address_port(address) &&
        !address_is_wildcard(address))
        return true;
    return FAIL(error,
                "\"%s\" is not a server's IP address; write it like 192.0.2.1, 192.0.2.1:%d or "
                "[2001:db8::1]:%d",
                text, default_port, default_port);
}

bool address_equal(const struct address *a, const struct address *b)
{
    if (a->length != b->length || !a->length)
        return a->length == b->length;
    return address_port(a) == address_port(b) &&
           (is_v6(a) ? IN6_ARE_ADDR_EQUAL(&a->v6.sin6_addr, &b->v6.sin6_addr)
                     : a->v4.sin_addr.s_addr == b->v4.sin_addr.s_addr);
}

void address_unmap(struct address *address)
{
    if (!is_v6(address) || !IN6_IS_ADDR_V4MAPPED(&address->v6.sin6_addr))
        return;
    struct address unmapped = {.v4 = {.sin_family = AF_INET, .sin_port = address->v6.sin6_port},
                               .length = sizeof unmapped.v4};
    memcpy(&unmapped.v4.sin_addr, &address->v6.sin6_addr.s6_addr[12], sizeof unmapped.v4.sin_addr);
    *address = unmapped;
}

void address_set_port(struct address *address, int port)
{
    *(is_v6(address) ? &address->v6.sin6_port : &address->v4.sin_port) = htons((uint16_t)port);
}

int address_port(const struct address *address)
{
    return ntohs(is_v6(address) ? address->v6.sin6_port : address->v4.sin_port);
}

/* inet_ntop would call sprintf, for each request that is logged or forwarded. */
static void write_v4(char *text, struct in_addr address)
{
    for (int shift = 24; shift >= 0; shift -= 8) {
        char room[SPAN_NUMBER_ROOM];
        struct span digits = span_of_number(room, ntohl(address.s_addr) >> shift & 255);
        for (size_t i = 0; i < digits.length; i++)
            *text++ = digits.data[i];
        *text++ = shift ? '.' : '\0';
    }
}

struct address_text address_format_host(const struct address *address)
{
    struct address_text result = {""};
    if (is_v6(address))
        inet_ntop(AF_INET6, &address->v6.sin6_addr, result.text, sizeof result.text);
    else
        write_v4(result.text, address->v4.sin_addr);
    return result;
}

struct address_text address_format(const struct address *address)
{
    struct address_text host = address_format_host(address);
    struct address_text result;
    if (is_v6(address))
        snprintf(result.text, sizeof result.text, "[%.46s]:%u", host.text,
                 ntohs(address->v6.sin6_port));
    else
        snprintf(result.text, sizeof result.text, "%.46s:%u", host.text,
                 ntohs(address->v4.sin_port));
    return result;
}

bool address_is_loopback(const struct address *address)
{
    return is_v6(address) ? IN6_IS_ADDR_LOOPBACK(&address->v6.sin6_addr)
                          : ntohl(address->v4.sin_addr.s_addr) >> 24 == IN_LOOPBACKNET;
}

bool address_is_wildcard(const struct address *address)
{
    return is_v6(address) ? IN6_IS_ADDR_UNSPECIFIED(&address->v6.sin6_addr)
                          : address->v4.sin_addr.s_addr == htonl(INADDR_ANY);
}

/* Copies a part of the URL in lower case. False if it is absent or does not fit. */
static bool get_part(CURLU *parsed, CURLUPart which, char *out, size_t size)
{
    char *part = NULL;
    bool found =
        curl_url_get(parsed, which, &part, CURLU_DEFAULT_PORT) == CURLUE_OK && strlen(part) < size;
    for (size_t i = 0; found && i <= strlen(part); i++)
        out[i] = ascii_lower(part[i]);
    curl_free(part);
    return found;
}

static bool parse_ascii_url(const char *text, struct server_url *url, struct error *error)
{
    *url = (struct server_url){.secure = span_starts_with_nocase(span_of(text), SPAN("https://"))};
    if (!url->secure && !span_starts_with_nocase(span_of(text), SPAN("http://")))
        return FAIL(error, "\"%s\" must start with http:// or https://", text);
    const char *authority = strstr(text, "//") + 2;
    const char *rest = authority + strcspn(authority, "/?#@");
    if (*rest == '@')
        return FAIL(error, "a server's URL cannot hold a user name or password");
    if (*rest && strcmp(rest, "/") != 0)
        return FAIL(error, "\"%s\" must name a server only, with no path or query", text);

    char port[8];
    int64_t number = 0;
    CURLU *parsed = curl_url();
    bool valid = parsed && curl_url_set(parsed, CURLUPART_URL, text, 0) == CURLUE_OK &&
                 get_part(parsed, CURLUPART_HOST, url->host, sizeof url->host) &&
                 get_part(parsed, CURLUPART_PORT, port, sizeof port) &&
                 span_to_number(span_of(port), &number) && number > 0 &&
                 !url->host[strspn(url->host, "abcdefghijklmnopqrstuvwxyz0123456789.-_:[]")];
    curl_url_cleanup(parsed);
    if (!valid)
        return FAIL(error, "\"%s\" has no valid host and port%s", text,
                    strchr(text, ' ') ? ": it has a space in it" : "");
    url->port = (int)number;
    bool usual_port = url->port == (url->secure ? 443 : 80);
    snprintf(url->text, sizeof url->text, "%s://%s%s%s", url->secure ? "https" : "http", url->host,
             usual_port ? "" : ":", usual_port ? "" : port);
    return true;
}

bool server_url_parse(const char *text, struct server_url *url, struct error *error)
{
    char *ascii = host_name_respell_url(text);
    bool valid = parse_ascii_url(ascii, url, error);
    free(ascii);
    return valid;
}

struct span server_url_authority(const struct server_url *url)
{
    return span_of(url->text + strlen(url->secure ? "https://" : "http://"));
}

struct span authority_host(struct span authority)
{
    const char *bracket = memchr(authority.data, ']', authority.length);
    if (bracket)
        return (struct span){authority.data, (size_t)(bracket + 1 - authority.data)};
    return span_cut(&authority, ':');
}

bool server_url_address(const struct server_url *url, struct address *address)
{
    return strcmp(url->host, "localhost") != 0 &&
           parse_host(span_of(url->host), (uint16_t)url->port, address);
}

bool server_url_is_loopback(const struct server_url *url)
{
    struct address address;
    return parse_host(span_of(url->host), 0, &address) && address_is_loopback(&address);
}

static bool add_server(struct server_list *list, struct span text, struct error *error)
{
    char *copy = span_copy(text);
    struct server_url url;
    bool valid = server_url_parse(copy, &url, error);
    free(copy);
    if (!valid)
        return false;
    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++)
        if (strcmp(list->items[i].text, url.text) != 0)
            list->items[kept++] = list->items[i];
    if (kept == SERVER_LIST_MAX)
        return FAIL(error, "takes %zu URLs at most", kept);
    list->items[kept] = url;
    list->count = kept + 1;
    return true;
}

bool server_list_add(struct server_list *list, const char *text, struct error *error)
{
    const char *separators = ", \t";
    text += strspn(text, separators);
    do {
        size_t length = strcspn(text, separators);
        if (!add_server(list, (struct span){text, length}, error))
            return false;
        text += length + strspn(text + length, separators);
    } while (*text);
    return true;
}
