#include "controller/auth/authority.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/protocol/secret.h"
#include "controller/core/x509.h"

#define KEY_VALUE "authority_key"
#define CERTIFICATE_VALUE "authority_certificate"
#define LIFETIME (30 * 36525 / 100 * DAY)

static char *issue_for(const char *key, struct x509_order order, const struct pki_identity *issuer,
                       struct error *error)
{
    order.key = pki_key_read(key, error);
    char *certificate = order.key ? x509_issue(&order, issuer, error) : NULL;
    EVP_PKEY_free(order.key);
    return certificate;
}

static bool create(struct transaction *transaction, struct error *error)
{
    /* Its name tells it from other fleets' in a trust store, and no surrogate can have it. */
    char *mark = secret_generate(4);
    char *name = memory_format("Surrogate fleet %s", mark);
    struct x509_order order = {X509_FOR_AUTHORITY, name, .expires = clock_wall() + LIFETIME};
    char *key = pki_make_key(error);
    char *certificate = key ? issue_for(key, order, NULL, error) : NULL;
    bool made = certificate != NULL;
    if (made) {
        db_set_value(transaction, KEY_VALUE, key);
        db_set_value(transaction, CERTIFICATE_VALUE, certificate);
    }
    free(certificate);
    free(key);
    free(name);
    free(mark);
    return made;
}

static bool load(struct authority *authority, struct transaction *transaction, struct error *error)
{
    authority->certificate = db_value(transaction, CERTIFICATE_VALUE);
    if (!authority->certificate) {
        if (!create(transaction, error))
            return false;
        authority->certificate = db_value(transaction, CERTIFICATE_VALUE);
    }
    char *key = db_value(transaction, KEY_VALUE);
    bool loaded =
        db_commit(transaction, error) &&
        pki_identity_read(&authority->identity, authority->certificate, key ? key : "", error) &&
        (pki_fingerprint_of(authority->identity.leaf, &authority->fingerprint) ||
         pki_fail(error, "cannot encode its certificate"));
    free(key);
    return loaded;
}

/* The file is only a copy for operators, so a full disk must not stop the start. */
static void write_copy(const struct authority *authority, const char *folder)
{
    char *path = memory_format("%s/ca.pem", folder);
    struct span certificate = span_of(authority->certificate);
    struct buffer present = {0};
    struct error error;
    bool is_there = files_read(path, certificate.length, &present, &error) &&
                    span_equal(buffer_span(&present), certificate);
    if (!is_there && !files_replace(path, certificate, &error))
        log_warning("%s; GET /ca.pem gives the same", error.message);
    buffer_free(&present);
    free(path);
}

bool authority_open(struct authority *authority, struct db *db, const char *folder,
                    struct error *error)
{
    struct transaction *transaction = db_write(db, SURVIVES_POWER_CUT);
    bool loaded = load(authority, transaction, error);
    db_end(transaction);
    if (!loaded) {
        error_prefix(error, "the fleet's authority");
        return false;
    }
    write_copy(authority, folder);
    return true;
}

void authority_free(struct authority *authority)
{
    pki_identity_free(&authority->identity);
    free(authority->certificate);
}

/* Its key dies with the process, which may run for years, so it lasts as long as the authority. */
char *authority_certify_controller(const struct authority *authority, const char *key,
                                   const struct words *names, struct error *error)
{
    struct x509_order order = {X509_FOR_CONTROLLER, PKI_CONTROLLER_NAME, names,
                               .expires =
                                   pki_instant(X509_get0_notAfter(authority->identity.leaf))};
    return issue_for(key, order, &authority->identity, error);
}

/* It is named by its key, so that one who joins later under the same name is someone else. */
char *authority_certify_member(const struct authority *authority, const char *name, EVP_PKEY *key,
                               int64_t expires, struct error *error)
{
    struct pki_key_id id;
    if (!x509_key_id(key, &id, error))
        return NULL;
    char host[sizeof id.text + sizeof PKI_MEMBER_SUFFIX];
    snprintf(host, sizeof host, "%s" PKI_MEMBER_SUFFIX, id.text);
    struct words names = {(char *[]){host}, 1};
    struct x509_order order = {X509_FOR_MEMBER, name, &names, key, expires};
    return x509_issue(&order, &authority->identity, error);
}
