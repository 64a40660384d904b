#include "controller/core/locator.h"

#include "common/plan/key.h"

/* The length of "http://" or "https://" at its start, or 0. */
static size_t scheme_length(const char *text)
{
    if (span_starts_with_nocase(span_of(text), SPAN("http://")))
        return strlen("http://");
    return span_starts_with_nocase(span_of(text), SPAN("https://")) ? strlen("https://") : 0;
}

bool locator_check(const char *text, struct error *error)
{
    return *text == '/' || scheme_length(text) ||
           FAIL(error, "must start with a slash, http:// or https://");
}

static bool check_host(const struct site *site, struct span host, struct error *error)
{
    for (size_t i = 0; site_pool(site, i); i++)
        for (size_t j = 0; j < site_pool(site, i)->origins.count; j++)
            if (span_equal_nocase(host, span_of(site_pool(site, i)->origins.items[j].server.host)))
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

static bool write_target(const char *text, struct buffer *target, struct error *error)
{
    buffer_clear(target);
    buffer_append_text(target, *text == '/' ? "" : "/");
    for (; *text && *text != '#'; text++) {
        unsigned char c = (unsigned char)*text;
        if (c <= ' ' || c >= 0x7f || c == '"' || c == '<' || c == '>')
            buffer_format(target, "%%%02X", c);
        else
            buffer_append(target, text, 1);
    }
    return target_check(buffer_span(target), error);
}

bool locator_split(const char *text, struct locator *locator, struct buffer *target,
                   struct error *error)
{
    static const char in_authority[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_~:[]";
    locator->is_secure = scheme_length(text) == strlen("https://");
    text += scheme_length(text);
    size_t length = strcspn(text, "/?#");
    locator->authority = (struct span){text, length};
    if (!length || strspn(text, in_authority) != length || text[length - 1] == ':')
        return FAIL(error, "must have a host, as in http://shop.test/a");
    return write_target(text + length, target, error);
}

bool locator_resolve(const struct site *site, const char *text, struct buffer *target,
                     struct error *error)
{
    struct locator locator;
    if (*text == '/')
        return write_target(text, target, error);
    return locator_check(text, error) && locator_split(text, &locator, target, error) &&
           check_host(site, authority_host(locator.authority), error);
}
