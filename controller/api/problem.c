#include "controller/api/problem.h"

static const struct {
    unsigned status;
    const char *title;
} kinds[] = {
    [FAULT_INTERNAL] = {500, "Internal Server Error"},
    [FAULT_INVALID] = {400, "Bad Request"},
    [FAULT_UNAUTHORIZED] = {401, "Unauthorized"},
    [FAULT_FORBIDDEN] = {403, "Forbidden"},
    [FAULT_ABSENT] = {404, "Not Found"},
    [FAULT_METHOD] = {405, "Method Not Allowed"},
    [FAULT_CONFLICT] = {409, "Conflict"},
    [FAULT_NAME_TAKEN] = {409, "Conflict"},
    [FAULT_GONE] = {410, "Gone"},
    [FAULT_PRECONDITION] = {412, "Precondition Failed"},
    [FAULT_TOO_LARGE] = {413, "Content Too Large"},
    [FAULT_NOT_AT_ORIGIN] = {422, "Unprocessable Content"},
    [FAULT_BUSY] = {429, "Too Many Requests"},
    [FAULT_ORIGIN_FAILED] = {502, "Bad Gateway"},
    [FAULT_UNAVAILABLE] = {503, "Service Unavailable"},
};

const struct schema_field problem_schema[] = {
    {"status", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "The HTTP status"},
    {"title", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "The status in words"},
    {"detail", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "What is wrong, and in which field"},
    {0},
};

unsigned problem_status(const struct fault *fault)
{
    return kinds[fault->kind].status;
}

/* A message quotes the caller's bytes, which need not be UTF-8 or may be cut inside a character. */
static json_t *as_string(struct error error)
{
    json_t *text = json_string(error.message);
    if (text)
        return text;
    for (char *c = error.message; *c; c++)
        if ((unsigned char)*c >= 0x80)
            *c = '?';
    return json_string(error.message);
}

char *problem_format(const struct fault *fault)
{
    json_t *problem = json_pack("{si ss so}", "status", (int)problem_status(fault), "title",
                                kinds[fault->kind].title, "detail", as_string(fault->error));
    char *text = json_dumps(problem, JSON_COMPACT);
    json_decref(problem);
    return text;
}
