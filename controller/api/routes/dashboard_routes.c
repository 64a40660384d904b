#include "controller/api/routes/dashboard_routes.h"

#include "common/base/memory.h"
#include "controller/dashboard/files.h"

const struct schema_field dashboard_segment = {"file", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED};

static const char *type_of(const char *name)
{
    static const char *const types[][2] = {
        {".js", "text/javascript; charset=utf-8"},
        {".css", "text/css; charset=utf-8"},
        {".svg", "image/svg+xml"},
    };
    for (size_t i = 0; i < COUNT_OF(types); i++)
        if (strstr(name, types[i][0]))
            return types[i][1];
    return "text/html; charset=utf-8";
}

static bool serve(struct call *call, const char *name)
{
    for (const struct dashboard_file *file = dashboard_files; file->name; file++) {
        if (strcmp(file->name, name) == 0) {
            call->reply = memory_copy_text(file->text);
            call->reply_type = type_of(name);
            return true;
        }
    }
    return REFUSE(&call->fault, FAULT_ABSENT, "the dashboard has no such file; it is at /");
}

bool dashboard_routes_get_page(struct call *call)
{
    return serve(call, "index.html");
}

bool dashboard_routes_get_file(struct call *call)
{
    return serve(call, call->segment);
}
