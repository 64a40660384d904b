#include "controller/auth/authority.h"

#include <assert.h>
#include <stdlib.h>

#include "common/base/files.h"
#include "common/base/memory.h"

/* Names in the table of values. An empty value counts as none. */
#define STAGE_VALUE "authority_stage"
#define CROSS_VALUE "authority_cross_certificate"
#define RETIRED_VALUE "authority_retired"

static const struct signer_values {
    const char *certificate;
    const char *key;
} incumbent_values = {"authority_certificate", "authority_key"},
  successor_values = {"authority_successor_certificate", "authority_successor_key"};

/* ---- The database ---- */

static void store_signer(struct transaction *transaction, const struct signer_values *values,
                         const struct signer *signer)
{
    db_set_value(transaction, values->certificate, signer->key ? signer->certificate : "");
    db_set_value(transaction, values->key, signer->key ? signer->key : "");
}

static void store(struct transaction *transaction, const struct authority *authority)
{
    store_signer(transaction, &incumbent_values, &authority->incumbent);
    store_signer(transaction, &successor_values, &authority->successor);
    db_set_value(transaction, CROSS_VALUE,
                 authority->cross_certificate ? authority->cross_certificate : "");
    db_set_value(transaction, STAGE_VALUE, authority->stage == AUTHORITY_ISSUING ? "issuing" : "");
    struct buffer retired = {0};
    for (size_t i = 0; i < authority->retired.count; i++)
        buffer_format(&retired, "%s ", authority->retired.items[i]);
    db_set_value(transaction, RETIRED_VALUE, buffer_span(&retired).data);
    buffer_free(&retired);
}

/* The caller frees it. */
static char *value_of(struct transaction *transaction, const char *name)
{
    char *value = db_value(transaction, name);
    return value ? value : memory_copy_text("");
}

static bool has_value(struct transaction *transaction, const char *name)
{
    char *value = value_of(transaction, name);
    bool is_set = *value;
    free(value);
    return is_set;
}

static bool load_signer(struct transaction *transaction, const struct signer_values *values,
                        struct signer *signer, struct error *error)
{
    char *certificate = value_of(transaction, values->certificate);
    char *key = value_of(transaction, values->key);
    bool loaded = signer_read(signer, certificate, key, error);
    free(key);
    free(certificate);
    return loaded;
}

static void load_retired(struct transaction *transaction, struct words *retired)
{
    char *text = value_of(transaction, RETIRED_VALUE);
    for (struct span rest = span_of(text); rest.length;) {
        char *fingerprint = span_copy(span_cut(&rest, ' '));
        words_add(retired, fingerprint);
        free(fingerprint);
    }
    free(text);
}

/* It loads what it can, also if it fails. */
static bool load(struct transaction *transaction, struct authority *authority, struct error *error)
{
    load_retired(transaction, &authority->retired);
    bool has_incumbent = load_signer(transaction, &incumbent_values, &authority->incumbent, error);
    if (!has_value(transaction, successor_values.certificate))
        return has_incumbent;
    authority->stage =
        has_value(transaction, STAGE_VALUE) ? AUTHORITY_ISSUING : AUTHORITY_ANNOUNCING;
    authority->cross_certificate = value_of(transaction, CROSS_VALUE);
    return load_signer(transaction, &successor_values, &authority->successor, error) &&
           has_incumbent;
}

static bool is_new(struct transaction *transaction)
{
    return !has_value(transaction, incumbent_values.certificate) &&
           !has_value(transaction, incumbent_values.key);
}

static bool load_or_create(struct transaction *transaction, struct authority *authority,
                           struct error *error)
{
    if (is_new(transaction)) {
        if (!signer_create(&authority->incumbent, NULL, error))
            return false;
        store(transaction, authority);
        return true;
    }
    struct error cause;
    return load(transaction, authority, &cause) ||
           FAIL(error,
                "%.200s; restore a backup, or if there is none, run the controller once with "
                "--recover-ca",
                cause.message);
}

struct authority *authority_open(struct db *db, struct error *error)
{
    struct authority *authority = memory_zeroed(1, sizeof *authority);
    struct transaction *transaction = db_write(db, SURVIVES_POWER_CUT);
    bool loaded = load_or_create(transaction, authority, error);
    loaded = db_check(transaction, error) && loaded && db_commit(transaction, error);
    db_end(transaction);
    if (loaded)
        return authority;
    error_prefix(error, "the fleet's authority");
    authority_free(authority);
    return NULL;
}

struct authority *authority_read(struct db *db, struct error *error)
{
    struct authority *authority = memory_zeroed(1, sizeof *authority);
    struct transaction *transaction = db_read(db);
    bool loaded = is_new(transaction) ? FAIL(error, "the active controller has not made it yet")
                                      : load(transaction, authority, error);
    if (db_finish(transaction, error) && loaded)
        return authority;
    error_prefix(error, "the fleet's authority");
    authority_free(authority);
    return NULL;
}

bool authority_is_stored(struct db *db, const struct authority *authority)
{
    struct transaction *transaction = db_read(db);
    char *incumbent = value_of(transaction, incumbent_values.certificate);
    bool is_same = strcmp(incumbent, authority->incumbent.certificate) == 0 &&
                   has_value(transaction, successor_values.certificate) ==
                       (authority->stage != AUTHORITY_SETTLED) &&
                   has_value(transaction, STAGE_VALUE) == (authority->stage == AUTHORITY_ISSUING);
    free(incumbent);
    return !db_finish(transaction, &(struct error){""}) || is_same;
}

void authority_free(struct authority *authority)
{
    while (authority) {
        struct authority *earlier = authority->earlier;
        signer_free(&authority->incumbent);
        signer_free(&authority->successor);
        free(authority->cross_certificate);
        words_free(&authority->retired);
        free(authority);
        authority = earlier;
    }
}

/* ---- Changes ---- */

static bool copy_signer(struct signer *copy, const struct signer *signer, struct error *error)
{
    return signer_read(copy, signer->certificate, signer->key, error);
}

static bool derive(struct authority *next, const struct authority *present, struct error *error)
{
    if (next->stage == AUTHORITY_SETTLED) {
        words_add(&next->retired, present->incumbent.fingerprint.text);
        return copy_signer(&next->incumbent, &present->successor, error);
    }
    bool has_both = copy_signer(&next->incumbent, &present->incumbent, error) &&
                    (next->stage == AUTHORITY_ANNOUNCING
                         ? signer_create(&next->successor, &next->incumbent, error)
                         : copy_signer(&next->successor, &present->successor, error));
    if (has_both)
        next->cross_certificate =
            present->cross_certificate
                ? memory_copy_text(present->cross_certificate)
                : signer_certify_successor(&next->incumbent, &next->successor, error);
    return next->cross_certificate != NULL;
}

struct authority *authority_move(const struct authority *present, enum authority_stage stage,
                                 struct transaction *transaction, struct error *error)
{
    assert((present->stage == AUTHORITY_SETTLED) == (stage == AUTHORITY_ANNOUNCING));
    struct authority *next = memory_zeroed(1, sizeof *next);
    next->stage = stage;
    next->retired = words_copy(&present->retired);
    if (derive(next, present, error)) {
        store(transaction, next);
        if (db_commit(transaction, error))
            return next;
    }
    authority_free(next);
    return NULL;
}

/* By its stored certificate, so that the tokens which name it can take their new form. */
static void retire_lost(struct transaction *transaction, const struct signer_values *values,
                        struct words *retired)
{
    char *certificate = value_of(transaction, values->certificate);
    struct pki_digest fingerprint;
    if (pki_fingerprint(span_of(certificate), &fingerprint))
        words_add(retired, fingerprint.text);
    free(certificate);
}

static bool salvage(struct transaction *transaction, struct authority *found, struct error *error)
{
    if (!found->incumbent.key)
        retire_lost(transaction, &incumbent_values, &found->retired);
    if (!found->successor.key)
        retire_lost(transaction, &successor_values, &found->retired);
    if (!found->incumbent.key && !found->successor.key &&
        !signer_create(&found->incumbent, NULL, error))
        return false;
    store(transaction, &(struct authority){
                           .incumbent = found->incumbent.key ? found->incumbent : found->successor,
                           .retired = found->retired,
                       });
    return db_commit(transaction, error);
}

bool authority_recover(struct db *db, struct error *error)
{
    struct authority *found = memory_zeroed(1, sizeof *found);
    struct transaction *transaction = db_write(db, SURVIVES_POWER_CUT);
    bool recovered = is_new(transaction) || load(transaction, found, error)
                         ? FAIL(error, "--recover-ca: no key is lost, so nothing was changed; "
                                       "\"surrogatectl ca replace\" replaces the CA")
                         : salvage(transaction, found, error);
    db_end(transaction);
    authority_free(found);
    return recovered;
}

/* ---- Questions ---- */

const struct signer *authority_issuer(const struct authority *authority)
{
    return authority->stage == AUTHORITY_ISSUING ? &authority->successor : &authority->incumbent;
}

const struct signer *authority_newest(const struct authority *authority)
{
    return authority->stage == AUTHORITY_SETTLED ? &authority->incumbent : &authority->successor;
}

const struct signer *authority_find(const struct authority *authority, const char *fingerprint)
{
    const struct signer *newest = authority_newest(authority);
    if (strcmp(newest->fingerprint.text, fingerprint) == 0)
        return newest;
    return strcmp(authority->incumbent.fingerprint.text, fingerprint) == 0 ? &authority->incumbent
                                                                           : NULL;
}

bool authority_has_retired(const struct authority *authority, const char *fingerprint)
{
    return words_contain(&authority->retired, fingerprint);
}

bool authority_write_copy(const struct authority *authority, const char *folder,
                          struct error *error)
{
    char *path = memory_format("%s/ca.pem", folder);
    const char *successor = authority->successor.certificate;
    char *text =
        memory_format("%s%s", authority->incumbent.certificate, successor ? successor : "");
    struct buffer present = {0};
    bool is_there = files_read(path, strlen(text), &present, error) &&
                    span_equal(buffer_span(&present), span_of(text));
    bool written = is_there || files_replace(path, span_of(text), error);
    buffer_free(&present);
    free(text);
    free(path);
    return written;
}
