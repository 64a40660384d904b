#include "controller/ctl/verbs/trust_verbs.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/terminal.h"
#include "controller/db/tokens.h"

#define DEFAULT_RECORDS "100"

static void show_tokens(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column columns[] = {
        {"NAME", "name", DISPLAY_TEXT},       {"ROLE", "role", DISPLAY_TEXT},
        {"SITE", "site", DISPLAY_TEXT},       {"SURROGATE", "surrogate", DISPLAY_TEXT},
        {"CREATED", "created", DISPLAY_TEXT}, {0},
    };
    json_t *tokens = json_deep_copy(json_object_get(reply, "tokens"));
    size_t i;
    json_t *token;
    json_array_foreach (tokens, i, token)
        if (field_is_set(token, "sites"))
            json_object_set(token, "site", json_object_get(token, "sites"));
    display_table(columns, tokens);
    json_decref(tokens);
}

static void show_own(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column columns[] = {
        {"Token", "name", DISPLAY_TEXT},
        {"Role", "role", DISPLAY_TEXT},
        {"Sites", "sites", DISPLAY_TEXT},
        {"Allowed hosts", "allow_hosts", DISPLAY_TEXT},
        {"Allowed origins", "allow_origins", DISPLAY_TEXT},
        {0},
    };
    json_t *view = json_deep_copy(reply);
    if (!field_is_set(view, "sites"))
        json_object_set_new(view, "sites", json_string("all"));
    if (strcmp(field_text(view, "role"), "edit") != 0) {
        json_object_del(view, "allow_hosts");
        json_object_del(view, "allow_origins");
    }
    display_record(columns, view);
    json_decref(view);
}

bool trust_verbs_whoami(struct command *command)
{
    return display_reply(
        command, client_call(command, "GET", client_target("/whoami", "", ""), NULL), show_own);
}

bool trust_verbs_list_tokens(struct command *command)
{
    json_t *reply = client_list(command, client_target("/tokens", "", ""), "tokens");
    return display_reply(command, reply, show_tokens);
}

/* The token alone goes to standard output, so that a redirection makes a token file. */
static void show_created(const struct command *command, const json_t *reply)
{
    (void)command;
    terminal_line(stdout, "%s", field_text(reply, "token"));
    terminal_line(stderr, "Made token %s. Keep it now: it cannot be shown again.",
                  field_text(reply, "name"));
}

/* False if a value is not UTF-8. A limit that was dropped would give a wider token. */
static bool add_limit(json_t *body, const char *field, bool is_list, struct word_list values)
{
    if (!values.count)
        return true;
    if (!is_list)
        return json_object_set_new(body, field, json_string(values.items[0])) == 0;
    json_t *list = json_array();
    for (size_t i = 0; i < values.count; i++)
        json_array_append_new(list, json_string(values.items[i]));
    bool is_whole = json_array_size(list) == values.count;
    return json_object_set_new(body, field, list) == 0 && is_whole;
}

bool trust_verbs_create_token(struct command *command)
{
    if (!command_require(command, OPTION_ROLE))
        return false;
    if (command->options[OPTION_SURROGATE].count > 1)
        return MISUSE(command, "a token is for one --surrogate; make one for each");
    const struct word_list *options = command->options;
    bool is_purge = strcmp(command_option(command, OPTION_ROLE), "purge") == 0;
    if (is_purge && options[OPTION_SITE].count > 1)
        return MISUSE(command, "a purge token is for one --site; make one for each");
    json_t *body = json_pack("{ss ss}", "name", command->arguments.items[0], "role",
                             command_option(command, OPTION_ROLE));
    bool whole = body &&
                 add_limit(body, is_purge ? "site" : "sites", !is_purge, options[OPTION_SITE]) &&
                 add_limit(body, "surrogate", false, options[OPTION_SURROGATE]) &&
                 add_limit(body, "allow_hosts", true, options[OPTION_ALLOW_HOST]) &&
                 add_limit(body, "allow_origins", true, options[OPTION_ALLOW_ORIGIN]);
    json_t *reply =
        whole ? client_call(command, "POST", client_target("/tokens", "", ""), body) : NULL;
    json_decref(body);
    return whole ? display_reply(command, reply, show_created)
                 : MISUSE(command, "an argument is not UTF-8");
}

static void show_revoked(const struct command *command, const json_t *reply)
{
    (void)reply;
    const char *name = command->arguments.items[0];
    bool has_file = strcmp(name, STATE_ADMIN_TOKEN) == 0 || strcmp(name, STATE_JOIN_TOKEN) == 0;
    terminal_line(stdout, "Revoked token %s.%s", name,
                  has_file ? " The file in the controller's state folder has a new one." : "");
}

bool trust_verbs_revoke_token(struct command *command)
{
    struct buffer target = client_target("/tokens/", command->arguments.items[0], "");
    return display_reply(command, client_call(command, "DELETE", target, NULL), show_revoked);
}

static void show_records(const struct command *command, const json_t *reply)
{
    static const struct display_column columns[] = {
        {"TIME", "time", DISPLAY_TEXT},     {"TOKEN", "token", DISPLAY_TEXT},
        {"CLIENT", "client", DISPLAY_TEXT}, {"ACTION", "action", DISPLAY_TEXT},
        {"TARGET", "target", DISPLAY_TEXT}, {"OUTCOME", "outcome", DISPLAY_COUNT},
        {"DETAIL", "detail", DISPLAY_TEXT}, {0},
    };
    display_table_or(columns, json_object_get(reply, "records"),
                     display_why_empty(command, "Nothing has been changed yet."));
    if (field_is_set(reply, "next"))
        puts("\nThere are older records. Show them with: surrogatectl audit --limit all");
}

bool trust_verbs_audit(struct command *command)
{
    const char *limit = command_option(command, OPTION_LIMIT);
    struct buffer target = client_target("/audit", "", "");
    if (limit && strcmp(limit, "all") == 0)
        return display_reply(command, client_list(command, target, "records"), show_records);
    client_add_options(&target, command, OPTION_LIST(OPTION_SEARCH));
    client_add_parameter(&target, "limit", limit ? limit : DEFAULT_RECORDS);
    return display_reply(command, client_call(command, "GET", target, NULL), show_records);
}

static void show_backup(const struct command *command, const json_t *reply)
{
    terminal_line(stdout, "Wrote %s (%s). It holds the fleet's keys, so keep it private.",
                  command->arguments.items[0],
                  units_format_size(field_integer(reply, "bytes")).text);
}

static bool install(int fd, const char *draft, const char *path, struct error *error)
{
    char *folder = memory_copy_text(path);
    bool installed = (fsync(fd) == 0 && rename(draft, path) == 0 && files_sync(dirname(folder))) ||
                     FAIL(error, "cannot write %s: %s", path, strerror(errno));
    free(folder);
    return installed;
}

/* Returns its size, or -1. The file gets its name only when it is whole. */
static int64_t save_backup(struct command *command, char *draft, const char *path)
{
    int fd = mkostemp(draft, O_CLOEXEC);
    if (fd < 0) {
        error_set(&command->error, "cannot write %s: %s", path, strerror(errno));
        return -1;
    }
    int64_t size = client_download(command, "/backup", "application/vnd.sqlite3", fd);
    if (size < 0 || !install(fd, draft, path, &command->error)) {
        unlink(draft);
        size = -1;
    }
    close(fd);
    return size;
}

bool trust_verbs_backup(struct command *command)
{
    const char *path = command->arguments.items[0];
    struct stat present;
    if (strcmp(path, "-") == 0 || (lstat(path, &present) == 0 && !S_ISREG(present.st_mode)))
        return MISUSE(command, "%s is not a plain file; name one for the backup", path);
    char *draft = memory_format("%s.partial-XXXXXX", path);
    int64_t size = save_backup(command, draft, path);
    free(draft);
    return size >= 0 &&
           display_reply(command, json_pack("{sI}", "bytes", (json_int_t)size), show_backup);
}
