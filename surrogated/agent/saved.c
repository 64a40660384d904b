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
    const struct saved *saved;
    char *path;
    char *text; /* NULL to remove */
    bool is_saved;
    saved_sequel *sequel;
    void *context;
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

static void free_writing(struct writing *writing)
{
    free(writing->text);
    free(writing->path);
    free(writing);
}

static void write_file(struct job *job)
{
    struct writing *writing = CONTAINER_OF(job, struct writing, job);
    struct error error;
    if (!writing->text)
        unlink(writing->path);
    else if (!(writing->is_saved = files_replace(writing->path, span_of(writing->text), &error)))
        log_recurring("%s; a restart will need the controller", error.message);
    if (!writing->sequel)
        free_writing(writing);
}

static void call_sequel(struct job *job)
{
    struct writing *writing = CONTAINER_OF(job, struct writing, job);
    if (!writing->saved->is_closed)
        writing->sequel(writing->context, writing->is_saved);
    free_writing(writing);
}

void saved_write_then(const struct saved *saved, const char *name, json_t *content,
                      saved_sequel *sequel, void *context)
{
    struct writing *writing = memory_allocate(sizeof *writing);
    *writing = (struct writing){
        .job = {.run = write_file, .done = sequel ? call_sequel : NULL},
        .saved = saved,
        .path = memory_format("%s/%s", saved->folder, name),
        .sequel = sequel,
        .context = context,
    };
    if (content) {
        json_t *file = json_pack("{si sO}", "format", FORMAT_VERSION, "content", content);
        writing->text = json_dumps(file, JSON_COMPACT);
        json_decref(file);
    }
    pool_submit(saved->chores, &writing->job);
}

void saved_write(const struct saved *saved, const char *name, json_t *content)
{
    saved_write_then(saved, name, content, NULL, NULL);
}
