#include "surrogated/agent/state_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "common/base/units.h"
#include "surrogated/runtime/incidents.h"

#define LARGEST_REWRITTEN ((size_t)16 * KIB)

struct paths {
    char *whole;
    char *journal;
};

static struct paths paths_of(const struct state_file *file)
{
    return (struct paths){memory_format("%s/" STATE_FILE, file->saved->folder),
                          memory_format("%s/" STATE_JOURNAL, file->saved->folder)};
}

static void free_paths(struct paths paths)
{
    free(paths.whole);
    free(paths.journal);
}

/* ---- Reading ---- */

/* Takes over `reply`, which may be NULL. */
static bool apply_reply(struct fleet_state *state, json_t *reply)
{
    struct state_update update;
    bool is_valid = fleet_state_prepare(state, reply, &update, &(struct error){0});
    if (is_valid)
        fleet_state_apply(state, &update);
    state_update_free(&update);
    json_decref(reply);
    return is_valid;
}

/* Each line is checked against the digest of the state that it leads to. */
enum journal_condition state_file_parse(struct span text, struct fleet_state *state)
{
    struct span rest = text;
    if (!apply_reply(state, saved_parse(span_cut(&rest, '\n'))))
        return JOURNAL_DAMAGED;
    while (rest.length) {
        struct span line = span_cut(&rest, '\n');
        if (!apply_reply(state, json_loadb(line.data, line.length, 0, NULL)))
            return rest.length ? JOURNAL_DAMAGED : JOURNAL_TORN;
    }
    return text.data[text.length - 1] == '\n' ? JOURNAL_TORN : JOURNAL_INTACT;
}

/* A line that a killed process wrote may not have reached the disk, and now counts as saved. */
static void load_text(struct state_file *file, const char *path, struct span text,
                      struct fleet_state *state)
{
    enum journal_condition condition = state_file_parse(text, state);
    if (condition == JOURNAL_DAMAGED) {
        log_warning("%s is damaged, and is ignored", path);
        fleet_state_free(state);
        fleet_state_init(state);
        return;
    }
    bool is_synced = files_sync(path);
    size_t first_line = span_cut(&(struct span){text.data, text.length}, '\n').length;
    file->whole_size = condition == JOURNAL_INTACT && is_synced ? first_line : 0;
    file->journal_size = text.length - first_line;
}

void state_file_load(struct state_file *file, struct fleet_state *state)
{
    struct paths paths = paths_of(file);
    bool has_whole = access(paths.whole, F_OK) == 0 || errno != ENOENT;
    if (has_whole)
        unlink(paths.journal);
    const char *path = has_whole ? paths.whole : paths.journal;
    struct buffer text = {0};
    struct error error;
    if (files_read(path, 2 * (size_t)GIB, &text, &error))
        load_text(file, path, buffer_span(&text), state);
    else if (errno != ENOENT)
        log_warning("%s", error.message);
    buffer_free(&text);
    free_paths(paths);
}

/* ---- On the thread for chores ---- */

struct writing {
    struct job job;
    struct state_file *file;
    char *text; /* NULL to remove the state */
    bool is_line;
    bool is_saved;
};

static bool write_whole(struct paths paths, const char *text, struct error *error)
{
    if (!files_replace(paths.whole, span_of(text), error))
        return false;
    unlink(paths.journal);
    return true;
}

/* The new name is durable before the first line is, or fleet.json could come back with a line. */
static bool append_line(struct paths paths, const char *folder, const char *line,
                        struct error *error)
{
    bool is_journal =
        rename(paths.whole, paths.journal) == 0 ? files_sync(folder) : errno == ENOENT;
    int fd = is_journal ? open(paths.journal, O_WRONLY | O_CLOEXEC | O_NOFOLLOW) : -1;
    struct stat status;
    bool is_saved = fd >= 0 && fstat(fd, &status) == 0 &&
                    files_write_at(fd, line, strlen(line), status.st_size) && fdatasync(fd) == 0;
    if (!is_saved)
        error_set(error, "cannot write %s: %s", paths.journal, strerror(errno));
    if (fd >= 0)
        close(fd);
    return is_saved;
}

static void run_writing(struct job *job)
{
    struct writing *writing = CONTAINER_OF(job, struct writing, job);
    struct state_file *file = writing->file;
    struct paths paths = paths_of(file);
    struct error error;
    if (!writing->text) {
        unlink(paths.journal);
        unlink(paths.whole);
    } else if (!writing->is_line || !file->is_broken) {
        writing->is_saved = writing->is_line
                                ? append_line(paths, file->saved->folder, writing->text, &error)
                                : write_whole(paths, writing->text, &error);
        if (!writing->is_saved) {
            incident_count(INCIDENT_UNSAVED_FILE);
            log_recurring("%s; a restart will need the controller", error.message);
        }
    }
    file->is_broken = !writing->is_saved;
    free_paths(paths);
    free(writing->text);
    if (!job->done)
        free(writing);
}

/* ---- On the loop ---- */

static void end_writing(struct job *job)
{
    struct writing *writing = CONTAINER_OF(job, struct writing, job);
    struct state_file *file = writing->file;
    file->has_failed = !writing->is_saved;
    if (--file->writings == 0 && !file->saved->is_closed)
        file->sequel(file->context, writing->is_saved);
    free(writing);
}

/* Takes over the text. */
static void submit(struct state_file *file, char *text, bool is_line)
{
    bool is_awaited = text && !file->saved->is_closed;
    struct writing *writing = memory_allocate(sizeof *writing);
    *writing = (struct writing){
        .job = {.run = run_writing, .done = is_awaited ? end_writing : NULL},
        .file = file,
        .text = text,
        .is_line = is_line,
    };
    file->writings += is_awaited;
    pool_submit(file->saved->chores, &writing->job);
}

static void save_whole(struct state_file *file, const struct fleet_state *state)
{
    json_t *whole = fleet_state_whole(state);
    char *text = saved_format(whole);
    json_decref(whole);
    file->whole_size = text ? strlen(text) : 0;
    file->journal_size = 0;
    submit(file, text, false);
}

/* False if the state must be written whole. Only a verified update can be checked when it is read.
 */
static bool save_line(struct state_file *file, const struct fleet_state *state,
                      const struct state_update *update)
{
    if (file->whole_size <= LARGEST_REWRITTEN || !fleet_state_is_verified(state))
        return false;
    char *record = json_dumps(update->record, JSON_COMPACT);
    bool fits = record && file->journal_size + strlen(record) < file->whole_size / 2;
    if (fits) {
        file->journal_size += 1 + strlen(record);
        submit(file, memory_format("\n%s", record), true);
    }
    free(record);
    return fits;
}

void state_file_save(struct state_file *file, const struct fleet_state *state,
                     const struct state_update *update)
{
    bool follows_disk = update && file->whole_size && !file->has_failed;
    if (follows_disk && strcmp(field_text(update->record, "since"), state->version) == 0 &&
        state_update_is_empty(update))
        return;
    if (!follows_disk || !save_line(file, state, update))
        save_whole(file, state);
}

void state_file_remove(struct state_file *file)
{
    file->whole_size = file->journal_size = 0;
    file->has_failed = false;
    submit(file, NULL, false);
}

void state_file_close(struct state_file *file, const struct fleet_state *state)
{
    if (file->journal_size || file->has_failed)
        save_whole(file, state);
}
