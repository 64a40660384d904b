#include "controller/auth/token_files.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/protocol/secret.h"
#include "controller/auth/token_forms.h"
#include "controller/auth/tokens.h"

/* Before a digest, the name of a value: the token was made elsewhere, and has been in a file. */
#define ADOPTED_VALUE "adopted_token:"

/* Set once several controllers have been active. Unlike the tenure's flag, it is in a backup. */
#define SHARED_VALUE "shared_tokens"

static const struct token_file {
    const char *name;
    enum role role;
} files[] = {{STATE_ADMIN_TOKEN, ROLE_ADMIN}, {STATE_JOIN_TOKEN, ROLE_JOIN}};

struct token_name {
    char text[2 * FLEET_MAX_NAME];
};

/* One file, while it is brought into line with the database. */
struct settlement {
    const struct fleet *fleet;
    struct transaction *transaction;
    enum role role;
    struct token_name name;
    char *path;
};

static struct token_name name_of(const struct fleet *fleet, const struct token_file *file)
{
    const char *id = fleet->tenure.own_id;
    struct token_name name;
    snprintf(name.text, sizeof name.text, "%s%s%s", file->name, *id ? "." : "", id);
    return name;
}

static bool write_file(const char *path, const char *token, struct error *error)
{
    char *line = memory_format("%s\n", token);
    bool written = files_replace(path, span_of(line), error);
    free(line);
    return written;
}

static void store(const struct settlement *file, struct pki_digest digest)
{
    tokens_store(file->transaction,
                 (struct token_row){file->name.text, .role = role_name(file->role)}, digest);
}

/*
 * The file is written before the commit: after a crash between the two, the next start takes the
 * file's word. If the commit fails, the file gets back the token that still works.
 */
static bool renew(const struct settlement *file, struct error *error)
{
    struct error ignored;
    char *earlier = secret_read_file(file->path, &ignored);
    char *token = tokens_generate(file->fleet);
    store(file, pki_digest_of(span_of(token)));
    bool renewed = db_check(file->transaction, error) && write_file(file->path, token, error) &&
                   db_commit(file->transaction, error);
    if (renewed)
        log_info("wrote a new token to %s", file->path);
    else if (earlier)
        write_file(file->path, earlier, &ignored);
    free(token);
    free(earlier);
    return renewed;
}

static bool names_own_authority(const struct fleet *fleet, const char *token)
{
    struct pki_digest named;
    return pki_token_fingerprint(token, &named) &&
           (authority_find(fleet->authority, named.text) ||
            authority_has_retired(fleet->authority, named.text));
}

static bool has_value(struct transaction *transaction, const char *name)
{
    char *value = db_value(transaction, name);
    bool has = value != NULL;
    free(value);
    return has;
}

/* Whether the fleet has had the token before. From now on it has. */
static bool note_token(const struct settlement *file, const char *token, bool was_shared)
{
    if (names_own_authority(file->fleet, token))
        return true;
    if (!file->fleet->tenure.epoch && !was_shared)
        return false;
    char *name = memory_format(ADOPTED_VALUE "%s", pki_digest_of(span_of(token)).text);
    bool was_noted = has_value(file->transaction, name);
    if (!was_noted)
        db_set_value(file->transaction, name, "1");
    free(name);
    return was_noted;
}

/* With several controllers, the file may hold another's token, or one that was revoked there. */
static bool adopt(const struct settlement *file, const char *token, struct error *error)
{
    const struct fleet *fleet = file->fleet;
    struct caller known = {.digest =
                               token_forms_digest(fleet->authority, file->transaction, token)};
    bool is_known = tokens_identify(file->transaction, &known);
    json_decref(known.sites);
    if (is_known && (known.role != file->role || *known.surrogate))
        return FAIL(error,
                    "%s and the token \"%s\" are the same, which would give one token two roles; "
                    "delete the file to get a new one",
                    file->path, known.token);
    bool was_shared = has_value(file->transaction, SHARED_VALUE);
    if (note_token(file, token, was_shared) && !is_known && was_shared)
        return renew(file, error);
    bool has_other_name = strcmp(known.token, file->name.text) != 0;
    if (has_other_name && is_known && fleet->tenure.is_shared)
        db_delete_token(file->transaction, file->name.text);
    else if (has_other_name)
        store(file, known.digest);
    return db_commit(file->transaction, error);
}

static bool adopt_file(const struct settlement *file, struct error *error)
{
    char *token = secret_read_file(file->path, error);
    bool adopted = token && adopt(file, token, error);
    if (adopted && pki_token_fingerprint(token, &(struct pki_digest){0}) &&
        !names_own_authority(file->fleet, token))
        log_warning("%s names another fleet's authority, so its holders will not trust this "
                    "controller; delete it and restart to get a new one",
                    file->path);
    free(token);
    return adopted;
}

static bool settle(struct fleet *fleet, const struct token_file *which, bool revoked,
                   struct error *error)
{
    struct settlement file = {
        .fleet = fleet,
        .transaction = db_write(fleet->db, SURVIVES_POWER_CUT),
        .role = which->role,
        .name = name_of(fleet, which),
        .path = memory_format("%s/%s", fleet->settings->state_dir, which->name),
    };
    if (fleet->tenure.is_shared)
        db_set_value(file.transaction, SHARED_VALUE, "1");
    bool settled = revoked || (access(file.path, F_OK) != 0 && errno == ENOENT)
                       ? renew(&file, error)
                       : adopt_file(&file, error);
    db_end(file.transaction);
    free(file.path);
    return settled;
}

bool token_files_open(struct fleet *fleet, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(files); i++)
        if (!settle(fleet, &files[i], false, error))
            return false;
    return true;
}

bool token_files_revoke(struct fleet *fleet, const char *name, struct fault *fault)
{
    for (size_t i = 0; i < COUNT_OF(files); i++)
        if (strcmp(name, name_of(fleet, &files[i]).text) == 0)
            return settle(fleet, &files[i], true, &fault->error);
    if (!tokens_revoke(fleet, name, fault))
        return false;
    struct error error;
    if (fleet->tenure.is_shared && !token_files_open(fleet, &error))
        log_warning("a token file may hold the revoked token: %s", error.message);
    return true;
}

/* A file that cannot be read has no token to update. */
static bool update_file(const struct fleet *fleet, const struct token_file *file,
                        struct error *error)
{
    char *path = memory_format("%s/%s", fleet->settings->state_dir, file->name);
    struct error ignored;
    char *token = secret_read_file(path, &ignored);
    char *updated = token ? token_forms_update(fleet->authority, token) : NULL;
    bool is_current = !updated || write_file(path, updated, error);
    free(updated);
    free(token);
    free(path);
    return is_current;
}

bool token_files_update(const struct fleet *fleet, struct error *error)
{
    bool are_current = true;
    for (size_t i = 0; i < COUNT_OF(files); i++)
        are_current &= update_file(fleet, &files[i], error);
    return are_current;
}
