#include "controller/core/shared_json.h"

#include <stdlib.h>

#include "common/base/memory.h"

struct shared_json *shared_json_create(json_t *document)
{
    struct shared_json *shared = memory_allocate(sizeof *shared);
    *shared = (struct shared_json){.document = document, .holds = 1};
    return shared;
}

struct shared_json *shared_json_hold(struct shared_json *shared)
{
    if (shared)
        shared->holds++;
    return shared;
}

void shared_json_release(struct shared_json *shared)
{
    if (!shared || --shared->holds > 0)
        return;
    json_decref(shared->document);
    free(shared);
}
