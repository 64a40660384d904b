#include "common/acme/failure.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"

#define TYPE_PREFIX "urn:ietf:params:acme:error:"

enum {
    LONGEST_DETAIL = 1500 /* One of them ends with a long link, which the operator needs. */
};

const char *const acme_method_names[ACME_METHOD_COUNT] = {"http-01", "dns-01"};

const char *const acme_cause_names[ACME_CAUSE_COUNT] = {
    [ACME_NO_CAUSE] = "",
    [ACME_NO_ADDRESS] = "no_address",
    [ACME_UNREACHABLE] = "unreachable",
    [ACME_ELSEWHERE] = "elsewhere",
    [ACME_DELEGATION] = "delegation",
    [ACME_CAA] = "caa",
    [ACME_REJECTED] = "rejected",
    [ACME_RATE_LIMIT] = "rate_limit",
    [ACME_AUTHORITY] = "authority",
    [ACME_SETUP] = "setup",
};

void acme_failure_set(struct acme_failure *failure, enum acme_cause cause, const char *format, ...)
{
    char detail[LONGEST_DETAIL + 1];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(detail, sizeof detail, format, arguments);
    va_end(arguments);
    for (char *at = detail; *at; at++)
        if (*at < ' ' || *at > '~')
            *at = *at == '\n' ? ' ' : '?';
    free(failure->detail);
    *failure = (struct acme_failure){cause, memory_copy_text(detail)};
}

void acme_failure_clear(struct acme_failure *failure)
{
    free(failure->detail);
    *failure = (struct acme_failure){0};
}

json_t *acme_failure_to_json(const struct acme_failure *failure)
{
    return failure->cause ? json_pack("{ss ss}", "cause", acme_cause_names[failure->cause],
                                      "detail", failure->detail)
                          : NULL;
}

struct acme_failure acme_failure_from_json(const json_t *stored)
{
    struct acme_failure failure = {0};
    for (enum acme_cause cause = ACME_NO_CAUSE + 1; cause < ACME_CAUSE_COUNT; cause++)
        if (strcmp(field_text(stored, "cause"), acme_cause_names[cause]) == 0)
            acme_failure_set(&failure, cause, "%s", field_text(stored, "detail"));
    return failure;
}

/* ---- Problem documents ---- */

bool acme_problem_is(const json_t *problem, const char *type)
{
    const char *whole = field_text(problem, "type");
    return span_starts_with(span_of(whole), SPAN(TYPE_PREFIX)) &&
           strcmp(whole + strlen(TYPE_PREFIX), type) == 0;
}

const char *acme_problem_detail(const json_t *problem)
{
    return *field_text(problem, "detail") ? field_text(problem, "detail")
           : *field_text(problem, "type") ? field_text(problem, "type")
                                          : "it gave no reason";
}

/* Some authorities count a name that they cannot look up as a failed connection. */
static bool tells_of_no_address(const json_t *problem)
{
    const char *detail = field_text(problem, "detail");
    return acme_problem_is(problem, "dns") || strcasestr(detail, "could not resolve") ||
           strcasestr(detail, "no such host") || strstr(detail, "NXDOMAIN");
}

enum acme_cause acme_cause_of_challenge(const json_t *problem, enum acme_method method)
{
    if (acme_problem_is(problem, "caa") ||
        (acme_problem_is(problem, "dns") && strstr(field_text(problem, "detail"), "CAA")))
        return ACME_CAA;
    if (!problem || acme_problem_is(problem, "serverInternal"))
        return ACME_AUTHORITY;
    if (method == ACME_DNS)
        return ACME_DELEGATION;
    if (tells_of_no_address(problem))
        return ACME_NO_ADDRESS;
    return acme_problem_is(problem, "connection") ? ACME_UNREACHABLE : ACME_ELSEWHERE;
}

enum acme_cause acme_cause_of_order(const json_t *problem)
{
    if (acme_problem_is(problem, "caa"))
        return ACME_CAA;
    if (acme_problem_is(problem, "rateLimited"))
        return ACME_RATE_LIMIT;
    return acme_problem_is(problem, "rejectedIdentifier") ||
                   acme_problem_is(problem, "unsupportedIdentifier") ||
                   acme_problem_is(problem, "malformed")
               ? ACME_REJECTED
               : ACME_AUTHORITY;
}

static bool is_in_label(char c)
{
    c = ascii_lower(c);
    return (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9') || c == '-' || c == '_';
}

/* As a whole name, and not as a part of a longer one. A full stop may follow. */
static bool mentions(const char *text, const char *name)
{
    size_t length = strlen(name);
    for (const char *at = strstr(text, name); length && at; at = strstr(at + 1, name))
        if ((at == text || !(is_in_label(at[-1]) || at[-1] == '.')) && !is_in_label(at[length]) &&
            !(at[length] == '.' && is_in_label(at[length + 1])))
            return true;
    return false;
}

/* The detail of a problem with subproblems only quotes the first of them. */
const json_t *acme_problem_about(const json_t *problem, const char *host)
{
    const json_t *parts = json_object_get(problem, "subproblems");
    for (size_t i = 0; i < json_array_size(parts); i++) {
        const json_t *part = json_array_get(parts, i);
        if (strcmp(field_text(json_object_get(part, "identifier"), "value"), host) == 0)
            return part;
    }
    return !json_array_size(parts) && mentions(field_text(problem, "detail"), host) ? problem
                                                                                    : NULL;
}

const char *acme_problem_domain(const json_t *problem, const char *host)
{
    for (const char *rest = host; strchr(rest, '.'); rest = strchr(rest, '.') + 1)
        if (mentions(field_text(problem, "detail"), rest))
            return rest;
    return NULL;
}
