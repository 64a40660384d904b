#include "controller/core/shared_text.h"

struct shared_text *shared_text_create(struct buffer *bytes)
{
    struct shared_text *shared = memory_allocate(sizeof *shared);
    *shared = (struct shared_text){.bytes = *bytes, .holds = 1};
    *bytes = (struct buffer){0};
    return shared;
}

struct shared_text *shared_text_hold(struct shared_text *shared)
{
    if (shared)
        shared->holds++;
    return shared;
}

void shared_text_release(struct shared_text *shared)
{
    if (!shared || --shared->holds > 0)
        return;
    buffer_free(&shared->bytes);
    free(shared);
}
