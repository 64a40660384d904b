#include "surrogated/agent/saved.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "surrogated/runtime/incidents.h"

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

/* Every version begins its files so, which spares parsing a long manifest twice. */
static bool is_newer(int folder, const char *name)
{
    const struct span opening = SPAN("{\"format\":");
    char start[32];
    int fd = openat(folder, name, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return false;
    ssize_t length = read(fd, start, sizeof start);
    close(fd);
    struct span rest = {start, length > 0 ? (size_t)length : 0};
    int64_t format;
    return span_starts_with(rest, opening) &&
           span_to_number(span_skip(span_cut(&rest, ','), opening.length), &format) &&
           format > FORMAT_VERSION;
}

bool saved_check_formats(const char *folder, struct error *error)
{
    DIR *listing = opendir(folder);
    if (!listing)
        return true;
    bool are_known = true;
    for (const struct dirent *file; are_known && (file = readdir(listing));)
        if ((fnmatch("*.json", file->d_name, 0) == 0 ||
             fnmatch("*.journal", file->d_name, 0) == 0) &&
            is_newer(dirfd(listing), file->d_name))
            are_known = FAIL(error,
                             "a newer surrogated wrote %s/%s; run that version, or use an empty "
                             "folder",
                             folder, file->d_name);
    closedir(listing);
    return are_known;
}

json_t *saved_parse(struct span text)
{
    json_t *file = json_loadb(text.data, text.length, 0, NULL);
    json_t *content = json_integer_value(json_object_get(file, "format")) == FORMAT_VERSION
                          ? json_incref(json_object_get(file, "content"))
                          : NULL;
    json_decref(file);
    return content;
}

json_t *saved_read(const struct saved *saved, const char *name)
{
    char *path = memory_format("%s/%s", saved->folder, name);
    struct buffer text = {0};
    struct error error;
    json_t *content = NULL;
    if (files_read(path, GIB, &text, &error)) {
        content = saved_parse(buffer_span(&text));
        if (!content)
            log_warning("%s is damaged, and is ignored", path);
    } else if (errno != ENOENT) {
        log_warning("%s", error.message);
    }
    buffer_free(&text);
    free(path);
    return content;
}

char *saved_format(json_t *content)
{
    json_t *file = json_pack("{si sO}", "format", FORMAT_VERSION, "content", content);
    char *text = json_dumps(file, JSON_COMPACT);
    json_decref(file);
    return text;
}

static bool replace_file(const char *path, const char *text, struct error *error)
{
    bool is_saved = files_replace(path, span_of(text), error);
    if (!is_saved)
        incident_count(INCIDENT_UNSAVED_FILE);
    return is_saved;
}

bool saved_write_now(const struct saved *saved, const char *name, json_t *content,
                     struct error *error)
{
    char *path = memory_format("%s/%s", saved->folder, name);
    char *text = saved_format(content);
    bool is_saved = text ? replace_file(path, text, error) : FAIL(error, "cannot encode %s", path);
    free(text);
    free(path);
    return is_saved;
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
    else if (!(writing->is_saved = replace_file(writing->path, writing->text, &error)))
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
        .text = content ? saved_format(content) : NULL,
        .sequel = sequel,
        .context = context,
    };
    pool_submit(saved->chores, &writing->job);
}

void saved_write(const struct saved *saved, const char *name, json_t *content)
{
    saved_write_then(saved, name, content, NULL, NULL);
}
