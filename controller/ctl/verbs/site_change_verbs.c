#include "controller/ctl/verbs/site_change_verbs.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "controller/core/merge_patch.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/documents.h"
#include "controller/ctl/editor.h"
#include "controller/ctl/terminal.h"
#include "controller/ctl/verbs/site_changes.h"
#include "controller/ctl/verbs/site_settings.h"

/* ---- sites set ---- */

static bool check_unset(struct command *command)
{
    if (!command_option(command, OPTION_UNSET))
        return true;
    json_t *site = site_changes_fetch(command, NULL, NULL);
    bool valid = site && site_settings_check_unset(command, site);
    json_decref(site);
    return valid;
}

bool site_change_verbs_set(struct command *command)
{
    json_t *patch = site_settings_gather(command);
    struct site_base base;
    bool is_ready = patch &&
                    (json_object_size(patch) || command_option(command, OPTION_FILE) ||
                     MISUSE(command, "name what to change, as KEY=VALUE or --unset KEY")) &&
                    check_unset(command) && site_changes_find_base(command, &base);
    json_t *site = is_ready ? site_changes_send(command, "PATCH", "", patch, &base) : NULL;
    json_decref(patch);
    return site_changes_report(command, site);
}

/* ---- sites edit ---- */

struct edit {
    json_t *original;
    struct site_base base;
    char *path;
    bool is_draft;    /* the file is ours, and not the operator's */
    json_t *patch;    /* of the last attempt; NULL if the file could not be read */
    bool is_mendable; /* its failure lies in the text */
    bool is_conflict;
};

/* Returns the site as stored. */
static json_t *submit(struct command *command, struct edit *edit)
{
    json_t *edited = document_read_json(edit->path, &command->error);
    json_decref(edit->patch);
    edit->patch = edited ? merge_patch_between(edit->original, edited) : NULL;
    json_decref(edited);
    edit->is_mendable = true;
    if (!edit->patch)
        return NULL;
    /* An edit that changes nothing conflicts with nothing. */
    struct site_base base = json_object_size(edit->patch) ? edit->base : (struct site_base){0};
    json_t *site = site_changes_send(command, "PATCH", "", edit->patch, &base);
    long status = client_status(command);
    edit->is_mendable = status == 400 || status == 409 || status == 413;
    edit->is_conflict = status == 412;
    return site;
}

static json_t *edit_until_stored(struct command *command, struct edit *edit)
{
    while (editor_run(edit->path, &command->error)) {
        json_t *site = submit(command, edit);
        if (site || !edit->is_mendable || !editor_offer_retry(&command->error))
            return site;
    }
    return NULL;
}

static bool is_untouched(const struct edit *edit)
{
    json_t *edited = document_read_json(edit->path, &(struct error){""});
    bool is_same = json_equal(edited, edit->original);
    json_decref(edited);
    return is_same;
}

static void drop_file(struct edit *edit)
{
    if (edit->is_draft)
        unlink(edit->path);
    free(edit->path);
}

static void move_to(struct edit *edit, json_t *newest, const struct site_base *base)
{
    json_t *merged = merge_patch_apply(newest, edit->patch);
    char *path = editor_make_draft(merged, &(struct error){""});
    json_decref(merged);
    if (!path)
        return;
    drop_file(edit);
    edit->path = path;
    edit->base = *base;
    fputs("They are now in your edit too, except where you changed the same key or list.\n",
          stderr);
}

/* After a conflict, shows what others have changed, and puts the edit on top of that. */
static void rebase(struct command *command, struct edit *edit)
{
    struct error refusal = command->error;
    struct site_base base = {0};
    json_t *newest = site_changes_fetch(command, NULL, &base);
    json_t *difference =
        newest ? site_changes_compare(command, edit->base.version, base.version) : NULL;
    if (difference) {
        fputs("While you were editing, these changes were made:\n", stderr);
        site_changes_print(stderr, difference);
        move_to(edit, newest, &base);
    }
    json_decref(difference);
    json_decref(newest);
    command->error = refusal;
}

static void append_shell_word(struct buffer *line, const char *word)
{
    buffer_append_text(line, "'");
    for (; *word; word++)
        buffer_append_span(line, *word == '\'' ? SPAN("'\\''") : (struct span){word, 1});
    buffer_append_text(line, "'");
}

static void keep_file(struct command *command, struct edit *edit)
{
    if (edit->is_conflict)
        rebase(command, edit);
    terminal_line(stderr,
                  "Your edit is not stored, and is kept in %s. To go on with it:", edit->path);
    struct buffer path = {0};
    append_shell_word(&path, edit->path);
    terminal_line(stderr, "  surrogatectl sites edit %s --file %s --if-version %lld",
                  command->arguments.items[0], path.data, edit->base.version);
    buffer_free(&path);
    free(edit->path);
}

static bool carry_out(struct command *command, struct edit *edit)
{
    const char *file = command_option(command, OPTION_FILE);
    edit->is_draft = !file;
    edit->path = file ? memory_copy_text(file) : editor_make_draft(edit->original, &command->error);
    if (!edit->path)
        return false;
    json_t *site = edit_until_stored(command, edit);
    if (site || is_untouched(edit))
        drop_file(edit);
    else
        keep_file(command, edit);
    json_decref(edit->patch);
    return site_changes_report(command, site);
}

bool site_change_verbs_edit(struct command *command)
{
    const char *file = command_option(command, OPTION_FILE);
    const char *version = command_option(command, OPTION_IF_VERSION);
    if (file && (strcmp(file, "-") == 0 || access(file, R_OK | W_OK) != 0))
        return MISUSE(command, "--file %s: must be a file that you can edit", file);
    if (!site_changes_check_number(command, "--if-version", version))
        return false;
    struct edit edit = {0};
    edit.original = site_changes_fetch(command, version, &edit.base);
    bool is_done = edit.original && carry_out(command, &edit);
    json_decref(edit.original);
    return is_done;
}

/* ---- Versions ---- */

static json_t *fetch_versions(struct command *command)
{
    return client_call(command, "GET",
                       client_target("/sites/", command->arguments.items[0], "/versions"), NULL);
}

static void show_versions(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column columns[] = {
        {"VERSION", "version", DISPLAY_COUNT},
        {"CREATED", "created", DISPLAY_TEXT},
        {"TOKEN", "token", DISPLAY_TEXT},
        {0},
    };
    display_table(columns, json_object_get(reply, "versions"));
}

bool site_change_verbs_versions(struct command *command)
{
    return display_reply(command, fetch_versions(command), show_versions);
}

/* 0 if the command lacks that argument. */
static bool read_version(struct command *command, size_t index, const char *what, int64_t *version)
{
    *version = 0;
    if (index >= command->arguments.count)
        return true;
    const char *text = command->arguments.items[index];
    return site_changes_check_number(command, what, text) && span_to_number(span_of(text), version);
}

static void show_difference(const struct command *command, const json_t *reply)
{
    const char *name = command->arguments.items[0];
    json_int_t from = field_integer(reply, "from");
    json_int_t to = field_integer(reply, "to");
    if (json_array_size(json_object_get(reply, "changes")) == 0)
        terminal_line(stdout, "Versions %lld and %lld of site %s are the same.", from, to, name);
    else if (from)
        terminal_line(stdout, "Site %s, from version %lld to %lld:", name, from, to);
    else
        terminal_line(stdout, "Site %s began as version %lld:", name, to);
    site_changes_print(stdout, reply);
}

bool site_change_verbs_diff(struct command *command)
{
    int64_t from;
    int64_t to;
    return read_version(command, 1, "FROM", &from) && read_version(command, 2, "TO", &to) &&
           display_reply(command, site_changes_compare(command, from, to), show_difference);
}

static bool choose_last_of_deleted(struct command *command, struct site_base *base,
                                   int64_t *version)
{
    json_t *reply = fetch_versions(command);
    *version = field_integer(json_array_get(json_object_get(reply, "versions"), 0), "version");
    *base = (struct site_base){.header = "If-None-Match: *"};
    bool is_known = reply != NULL;
    json_decref(reply);
    return is_known;
}

/* Undoes the last change that was seen, and no later one. A deletion is a change too. */
static bool choose_previous(struct command *command, struct site_base *base, int64_t *version)
{
    if (!base->version) {
        json_t *site = site_changes_fetch(command, NULL, base);
        if (!site)
            return client_status(command) == 404 && choose_last_of_deleted(command, base, version);
        json_decref(site);
    }
    *version = base->version - 1;
    return *version > 0 ||
           FAIL(&command->error, "site %s has no earlier version", command->arguments.items[0]);
}

bool site_change_verbs_rollback(struct command *command)
{
    struct site_base base;
    int64_t version;
    if (!read_version(command, 1, "VERSION", &version) || !site_changes_find_base(command, &base) ||
        (!version && !choose_previous(command, &base, &version)))
        return false;
    json_t *body = json_pack("{sI}", "version", (json_int_t)version);
    json_t *site = site_changes_send(command, "POST", "/rollback", body, &base);
    json_decref(body);
    return site_changes_report(command, site);
}
