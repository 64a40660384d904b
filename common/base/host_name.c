#include "common/base/host_name.h"

#include <idn2.h>
#include <stdlib.h>

#include "common/base/buffer.h"

/* Browsers take some characters that IDNA2008 forbids, which the transitional rules allow too. */
static int convert(struct span label, char **ascii)
{
    char *text = span_copy(label);
    int result = idn2_to_ascii_8z(text, ascii, IDN2_NFC_INPUT | IDN2_NONTRANSITIONAL);
    if (result == IDN2_DISALLOWED)
        result = idn2_to_ascii_8z(text, ascii, IDN2_NFC_INPUT | IDN2_TRANSITIONAL);
    free(text);
    return result;
}

/* Some characters map to a slash, a colon or a star, which must not change what the text means. */
static void append_label(struct buffer *out, struct span label)
{
    char *ascii = NULL;
    bool is_converted = !span_is_ascii(label) && convert(label, &ascii) == IDN2_OK && ascii[0] &&
                        !ascii[strspn(ascii, "abcdefghijklmnopqrstuvwxyz0123456789-_.")];
    buffer_append_span(out, is_converted ? span_of(ascii) : label);
    idn2_free(ascii);
}

/* Label by label, since the library knows no wildcards. */
static void append_host(struct buffer *out, struct span host)
{
    for (struct span rest = host; rest.length;) {
        size_t length = rest.length;
        struct span label = span_cut(&rest, '.');
        append_label(out, label);
        buffer_append_text(out, label.length < length ? "." : "");
    }
}

char *host_name_respell(const char *text)
{
    struct buffer out = {0};
    append_host(&out, span_trim(span_of(text)));
    struct span host = buffer_span(&out);
    /* "*." is a mistake, and must not become the pattern for all hosts. */
    if (host.length > 1 && host.data[host.length - 1] == '.' &&
        !strchr("*.", host.data[host.length - 2]))
        host.length--;
    char *copy = span_copy(host);
    buffer_free(&out);
    return copy;
}

char *host_name_respell_url(const char *text)
{
    char *url = span_copy(span_trim(span_of(text)));
    size_t scheme = strcspn(url, ":/?#");
    size_t start = strncmp(url + scheme, "://", 3) == 0 ? scheme + 3 : 0;
    size_t length = strcspn(url + start, ":/?#@");
    struct buffer out = {0};
    buffer_append(&out, url, start);
    append_host(&out, (struct span){url + start, length});
    buffer_append_text(&out, url + start + length);
    char *copy = span_copy(buffer_span(&out));
    buffer_free(&out);
    free(url);
    return copy;
}

static const char *find_cause(const char *text)
{
    if (!text[0])
        return "it is empty";
    if (strstr(text, "://"))
        return "leave out the scheme, such as https://";
    if (strpbrk(text, " \t") || strstr(text, "\u00a0"))
        return "it has a space in it";
    if (strchr(text, ','))
        return "it has a comma in it, so give each host by itself";
    if (strpbrk(text, "/?#"))
        return "leave out the path";
    const char *colon = strrchr(text, ':');
    if (colon && text[0] != '[' && colon != strchr(text, ':'))
        return "an IPv6 address stands in brackets";
    if (colon && !strchr(colon, ']'))
        return "leave out the port";
    if (!span_is_ascii(span_of(text)))
        return strchr(text, '*') ? "a wildcard cannot share a label with letters beyond ASCII"
                                 : "it is not a valid international name";
    if (strchr(text, '*'))
        return "a wildcard reads *.shop.example";
    return "a name has up to 253 letters, digits, dashes and single dots";
}

bool host_name_refuse(const char *text, struct error *error)
{
    return FAIL(error, "\"%.300s\" is not a host name; %s", text, find_cause(text));
}
