#include "controller/api/problem.h"

#include "common/base/buffer.h"
#include "common/base/json_fields.h"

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
    [FAULT_STANDBY] = {503, "Service Unavailable"},
};

const struct schema_field problem_schema[] = {
    {"status", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "The HTTP status"},
    {"title", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "The status in words"},
    {"detail", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "What is wrong, and in which field"},
    {"field", SCHEMA_TEXT,
     .help = "If the detail starts with a field: its path, such as rules[2].if.path"},
    {"reason", SCHEMA_TEXT, .help = "With a field: the rest of the detail"},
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

/* Cuts off a leading `key: `, `key[2]: ` or `key[2] "its name": `, and returns the key. */
static struct span cut_key(const char **detail)
{
    struct span key = {*detail, strcspn(*detail, " \"")};
    const char *end = key.data + key.length;
    /* A message may go on to quote a path, which is a value. */
    if (key.length > 1 && *key.data != '/' && strncmp(end - 1, ": ", 2) == 0) {
        *detail = end + 1;
        return (struct span){key.data, key.length - 1};
    }
    const char *after_name =
        key.length && strncmp(end - 1, "] \"", 3) == 0 ? strstr(end + 2, "\": ") : NULL;
    *detail = after_name ? after_name + 3 : *detail;
    return after_name ? key : SPAN("");
}

/* So that a form can show the message at its field. */
static void add_field(json_t *problem)
{
    const char *rest = field_text(problem, "detail");
    struct buffer path = {0};
    for (struct span key; (key = cut_key(&rest)).length;)
        buffer_format(&path, "%s%.*s", path.length ? "." : "", SPAN_ARGS(key));
    if (path.length)
        json_object_update_new(problem, json_pack("{ss ss}", "field", path.data, "reason", rest));
    buffer_free(&path);
}

char *problem_format(const struct fault *fault)
{
    json_t *problem = json_pack("{si ss so}", "status", (int)problem_status(fault), "title",
                                kinds[fault->kind].title, "detail", as_string(fault->error));
    if (problem_status(fault) < 500)
        add_field(problem);
    char *text = json_dumps(problem, JSON_COMPACT);
    json_decref(problem);
    return text;
}
