#include "surrogated/agent/saved.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/files.h"
#include "common/log.h"
#include "common/memory.h"
#include "common/units.h"

enum {
    FORMAT_VERSION = 1
};

struct writing {
    struct job job;
    char *path;
    char *text; /* NULL to remove */
};

json_t *saved_read(const struct saved *saved, const char *name)
{
    char *path = memory_format("%s/%s", saved->folder, name);
    struct buffer text = {0};
    struct error error;
    json_t *content = NULL;
    if (files_read(path, GIB, &text, &error)) {
        json_t *file = json_loadb(buffer_span(&text).data, text.length, 0, NULL);
        if (json_integer_value(json_object_get(file, "format")) == FORMAT_VERSION)
            content = json_incref(json_object_get(file, "content"));
        if (!content)
            log_warning("%s is damaged or of a newer version, and is ignored", path);
        json_decref(file);
    } else if (errno != ENOENT) {
        log_warning("%s", error.message);
    }
    buffer_free(&text);
    free(path);
    return content;
}

static void write_file(struct job *job)
{
    struct writing *writing = CONTAINER_OF(job, struct writing, job);
    struct error error;
    if (!writing->text)
        unlink(writing->path);
    else if (!files_replace(writing->path, span_of(writing->text), &error))
        log_recurring("%s; a restart will need the controller", error.message);
    free(writing->text);
    free(writing->path);
    free(writing);
}

void saved_write(const struct saved *saved, const char *name, json_t *content)
{
    struct writing *writing = memory_zeroed(1, sizeof *writing);
    writing->job.run = write_file;
    writing->path = memory_format("%s/%s", saved->folder, name);
    if (content) {
        json_t *file = json_pack("{si sO}", "format", FORMAT_VERSION, "content", content);
        writing->text = json_dumps(file, JSON_COMPACT);
        json_decref(file);
    }
    pool_submit(saved->chores, &writing->job);
}
