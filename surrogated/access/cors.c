#include "surrogated/access/cors.h"

#include <inttypes.h>

#include "common/base/clock.h"

/* Empty if there is none. */
static struct span header_of(const struct request *request, const char *name)
{
    struct request_facts facts = request_facts(request);
    struct span value;
    return facts_next_header(&(struct facts_cursor){.facts = &facts}, name, &value) ? value
                                                                                    : SPAN("");
}

bool cors_is_preflight(const struct request *request)
{
    return request_is(request, "OPTIONS") && header_of(request, "origin").length &&
           header_of(request, "access-control-request-method").length;
}

static bool lists(const struct words *names, struct span name)
{
    for (size_t i = 0; i < names->count; i++)
        if (strcmp(names->items[i], "*") == 0 || span_equal_nocase(name, span_of(names->items[i])))
            return true;
    return false;
}

static void write_list(struct buffer *fields, const char *name, const struct words *values)
{
    for (size_t i = 0; i < values->count; i++)
        buffer_format(fields, "%s%s%s%s", i ? "" : name, i ? ", " : ": ", values->items[i],
                      i + 1 == values->count ? "\r\n" : "");
}

static bool allows_origin(const struct cors *cors, struct span origin)
{
    return origin.length && patterns_match(&cors->origins, origin, CASE_IGNORED);
}

/* With credentials, a browser takes "*" for a name, so what was asked for is repeated. */
bool cors_answer_preflight(const struct cors *cors, const struct request *request,
                           struct buffer *fields)
{
    struct span method = header_of(request, "access-control-request-method");
    struct span asked = header_of(request, "access-control-request-headers");
    if (!allows_origin(cors, header_of(request, "origin")) || !lists(&cors->methods, method))
        return false;
    if (lists(&cors->methods, SPAN("*")))
        field_write(fields, SPAN("Access-Control-Allow-Methods"), method);
    else
        write_list(fields, "Access-Control-Allow-Methods", &cors->methods);
    if (cors->headers.count && !lists(&cors->headers, SPAN("*")))
        write_list(fields, "Access-Control-Allow-Headers", &cors->headers);
    else if (asked.length)
        field_write(fields, SPAN("Access-Control-Allow-Headers"), asked);
    buffer_format(fields, "Access-Control-Max-Age: %" PRId64 "\r\n", cors->max_age / SECOND);
    return true;
}

static bool allows_all(const struct cors *cors)
{
    for (size_t i = 0; i < cors->origins.count; i++)
        if (strcmp(cors->origins.items[i], "*") == 0)
            return true;
    return false;
}

void cors_write_fields(const struct cors *cors, const struct request *request,
                       struct buffer *fields)
{
    struct span origin = allows_all(cors) ? SPAN("*") : header_of(request, "origin");
    if (!allows_all(cors))
        buffer_append_text(fields, "Vary: Origin\r\n");
    if (!allows_all(cors) && !allows_origin(cors, origin))
        return;
    field_write(fields, SPAN("Access-Control-Allow-Origin"), origin);
    if (cors->credentials)
        buffer_append_text(fields, "Access-Control-Allow-Credentials: true\r\n");
    write_list(fields, "Access-Control-Expose-Headers", &cors->expose_headers);
}

bool cors_replaces(struct span name)
{
    return span_starts_with_nocase(name, SPAN("access-control-"));
}
