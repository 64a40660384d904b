#include "controller/core/locator.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/base/host_name.h"
#include "common/plan/key.h"

#define BLANKS " \t"

/* The length of "http://" or "https://" at its start, or 0. */
static size_t scheme_length(const char *text)
{
    if (span_starts_with_nocase(span_of(text), SPAN("http://")))
        return strlen("http://");
    return span_starts_with_nocase(span_of(text), SPAN("https://")) ? strlen("https://") : 0;
}

bool locator_check(const char *text, struct error *error)
{
    text += strspn(text, BLANKS);
    return *text == '/' || scheme_length(text) ||
           FAIL(error, "must start with a slash, http:// or https://");
}

static bool check_host(const struct site *site, struct span host, struct error *error)
{
    for (size_t i = 0; site_pool(site, i); i++)
        for (size_t j = 0; j < site_pool(site, i)->origins.count; j++)
            if (span_equal_nocase(host, host_name_without_dot(span_of(
                                            site_pool(site, i)->origins.items[j].server.host))))
                return true;
    bool served = false;
    for (size_t i = 0; i < site->hosts.count; i++)
        served |= pattern_matches(site->hosts.items[i], host, CASE_IGNORED);
    if (!served)
        return FAIL(error, "its host is not one of site %s", site->name);
    struct span pushed = push_host(site);
    return !site->preserve_host || span_equal_nocase(host, pushed) ||
           FAIL(error, "site %s keeps objects by host, and pushes only those of %.*s", site->name,
                SPAN_ARGS(pushed));
}

bool locator_is_escaped(char byte)
{
    unsigned char c = (unsigned char)byte;
    return c <= ' ' || c >= 0x7f || c == '"' || c == '<' || c == '>';
}

static bool write_target(const char *text, struct buffer *target, struct error *error)
{
    buffer_clear(target);
    buffer_append_text(target, *text == '/' ? "" : "/");
    const char *end = text + strlen(text);
    while (end > text && strchr(BLANKS, end[-1]))
        end--;
    for (; text < end && *text != '#'; text++) {
        if (locator_is_escaped(*text))
            buffer_format(target, "%%%02X", (unsigned char)*text);
        else
            buffer_append(target, text, 1);
    }
    return target_check(buffer_span(target), error);
}

static bool split(const char *text, struct locator *locator, struct buffer *target,
                  struct error *error)
{
    static const char in_authority[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_~:[]";
    locator->is_secure = scheme_length(text) == strlen("https://");
    text += scheme_length(text);
    size_t length = strcspn(text, "/?#");
    if (!length || length >= sizeof locator->authority || text[length - 1] == ':')
        return FAIL(error, "must have a host, as in http://shop.test/a");
    snprintf(locator->authority, sizeof locator->authority, "%.*s", (int)length, text);
    if (strspn(text, in_authority) == length)
        return write_target(text + length, target, error);
    locator->authority[strcspn(locator->authority, ":")] = '\0';
    if (strchr(text, '@') && strcspn(text, "@") < length)
        return FAIL(error, "must have a host, with no user name before it");
    host_name_refuse(locator->authority, error);
    error_prefix(error, "must have a host, as in http://shop.test/a");
    return false;
}

bool locator_split(const char *text, struct locator *locator, struct buffer *target,
                   struct error *error)
{
    char *ascii = host_name_respell_url(text);
    bool valid = split(ascii, locator, target, error);
    free(ascii);
    return valid;
}

struct span locator_host(const struct locator *locator)
{
    return host_name_without_dot(authority_host(span_of(locator->authority)));
}

bool locator_resolve(const struct site *site, const char *text, struct buffer *target,
                     struct error *error)
{
    struct locator locator;
    text += strspn(text, BLANKS);
    if (*text == '/')
        return write_target(text, target, error);
    return locator_check(text, error) && locator_split(text, &locator, target, error) &&
           check_host(site, locator_host(&locator), error);
}

/* ---- Texts that would match nothing ---- */

bool locator_check_single(const char *text, struct error *error)
{
    struct span trimmed = span_trim(span_of(text));
    for (const char *c = trimmed.data; c < trimmed.data + trimmed.length; c++) {
        bool is_control = (unsigned char)*c < ' ' || *c == 0x7f;
        if ((is_control || *c == ' ') && (c[1] == '/' || scheme_length(c + 1)))
            return FAIL(error, "is more than one path or URL; give each by itself, or write a "
                               "space that belongs to a path as %%20");
        if (is_control)
            return FAIL(
                error,
                "has the control character 0x%02x; if clients really send that, write it as %%%02X",
                *c, *c);
    }
    return true;
}

static const char *find_doubt(const char *text)
{
    if (strchr(text, '*'))
        return "has a *, which is no wildcard: it matches only a * in a URL";
    if (strchr(",;", text[strlen(text) - 1]))
        return "ends with a separator, which is taken as a part of the URL";
    if (strstr(text, ",/") || strcasestr(text, ",http"))
        return "looks like a list, but is taken as one URL with a comma in it";
    if (strstr(text, ";/") || strcasestr(text, ";http"))
        return "looks like a list, but is taken as one URL with a semicolon in it";
    if (strchr(text, ' '))
        return "has a space, and is taken as one URL with %20 in its place";
    return strchr(text, '#')
               ? "has a #. Clients do not send what follows it, so that part is left out"
               : NULL;
}

void locator_warn(json_t *warnings, const char *text)
{
    char *trimmed = span_copy(span_trim(span_of(text)));
    const char *doubt = *trimmed ? find_doubt(trimmed) : NULL;
    if (doubt && json_array_size(warnings) < LOCATOR_MOST_WARNINGS)
        json_array_append_new(warnings, json_sprintf("\"%s\" %s.", trimmed, doubt));
    free(trimmed);
}

json_t *locator_add_warnings(json_t *receipt, json_t *warnings)
{
    if (json_array_size(warnings))
        json_object_set(receipt, "warnings", warnings);
    json_decref(warnings);
    return receipt;
}
