#include "controller/members/enrolment.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "controller/core/x509.h"
#include "controller/db/enrolments.h"
#include "controller/db/purges.h"
#include "controller/members/ca_offer.h"
#include "controller/members/claims.h"
#include "controller/members/known.h"
#include "controller/members/roster.h"

struct applicant {
    const char *name;
    EVP_PKEY *key;
    struct pki_key_id key_id;
    struct pki_digest credential;
    const json_t *trust;
};

static bool check_unrevoked(struct transaction *transaction, const char *digest,
                            struct fault *fault)
{
    char *cause = db_revocation(transaction, digest);
    bool revoked = cause != NULL;
    if (revoked)
        fault_set(fault, FAULT_GONE,
                  "this surrogate was %s; to join again, it must start with an empty --cache-dir "
                  "and --state-dir",
                  cause);
    free(cause);
    return !revoked;
}

bool enrolment_identify(struct transaction *transaction, struct caller *caller, struct fault *fault)
{
    struct holder_row *holder = db_credential_holder(transaction, caller->digest.text);
    if (!holder)
        return check_unrevoked(transaction, caller->digest.text, fault) &&
               REFUSE(fault, FAULT_UNAUTHORIZED,
                      "this is neither a join token nor the credential of a surrogate that has "
                      "joined");
    caller->role = ROLE_SURROGATE;
    snprintf(caller->surrogate, sizeof caller->surrogate, "%s", holder->name);
    snprintf(caller->key_id.text, sizeof caller->key_id.text, "%s", holder->key_id);
    rows_free(holder);
    return true;
}

bool enrolment_recognise(struct fleet *fleet, struct caller *caller)
{
    struct known_surrogate known;
    if (!known_find(fleet, caller->digest.text, &known))
        return false;
    caller->role = ROLE_SURROGATE;
    memcpy(caller->surrogate, known.name, sizeof caller->surrogate);
    caller->key_id = known.key_id;
    return true;
}

bool enrolment_require(struct transaction *transaction, const struct caller *caller,
                       struct fault *fault)
{
    struct caller again = *caller;
    return enrolment_identify(transaction, &again, fault);
}

static bool is_known(struct fleet *fleet, const struct caller *caller)
{
    return known_find(fleet, caller->digest.text, &(struct known_surrogate){0});
}

bool enrolment_require_and_learn(struct fleet *fleet, struct transaction *transaction,
                                 const struct caller *caller, struct fault *fault)
{
    if (is_known(fleet, caller))
        return true;
    struct caller found = *caller;
    if (!enrolment_identify(transaction, &found, fault))
        return false;
    struct enrolment_row *row = db_enrolment(transaction, found.surrogate);
    struct reader_row *reader = db_purge_reader(transaction, found.key_id.text);
    if (row && reader) {
        struct known_surrogate known = {found.digest,
                                        .key_id = found.key_id,
                                        .issued = row->certificate.issued,
                                        .expires = row->certificate.expires,
                                        .acknowledged = reader->acknowledged,
                                        .epoch = reader->epoch};
        memcpy(known.name, found.surrogate, sizeof known.name);
        snprintf(known.fingerprint.text, sizeof known.fingerprint.text, "%s",
                 row->certificate.fingerprint);
        known_add(fleet, &known);
    }
    rows_free(reader);
    rows_free(row);
    return true;
}

bool enrolment_confirm(struct fleet *fleet, const struct caller *caller, struct fault *fault)
{
    if (is_known(fleet, caller))
        return true;
    struct transaction *transaction = db_read(fleet->db);
    return enrolment_require(transaction, caller, fault) ? db_finish(transaction, &fault->error)
                                                         : fleet_abandon(transaction, fault);
}

static bool certify(const struct fleet *fleet, struct transaction *transaction, const char *name,
                    EVP_PKEY *key, const struct signer *issuer, struct error *error)
{
    int64_t now = clock_wall();
    int64_t expires = now + fleet->settings->certificate_lifetime;
    char *text = signer_certify_member(issuer, name, key, expires, error);
    struct pki_digest fingerprint;
    bool issued = text && (pki_fingerprint(span_of(text), &fingerprint) ||
                           FAIL(error, "cannot read the new certificate"));
    if (issued)
        db_certify(transaction, name,
                   &(struct stored_certificate){text, fingerprint.text, now, expires});
    free(text);
    return issued;
}

/*
 * After a third of the lifetime that it was given, or of the present setting if that is shorter.
 * Also if it was issued in the future, unless the holder's clock says that ours is behind.
 */
static bool is_due(const struct fleet *fleet, const struct enrolment_row *row, int64_t holders_time)
{
    int64_t issued = row->certificate.issued;
    int64_t lifetime = row->certificate.expires - issued;
    return clock_wall() >= issued + MIN(lifetime, fleet->settings->certificate_lifetime) / 3 ||
           MAX(clock_wall(), holders_time) < issued - MINUTE;
}

/* Reading a certificate is slow, so it takes the word of a surrogate that holds the stored one. */
static bool has_other_issuer(const struct enrolment_row *row, const json_t *report,
                             const struct signer *issuer)
{
    if (!field_is_set(report, "trust"))
        return false;
    const char *reported = field_text(json_object_get(report, "trust"), "issuer");
    bool is_vouched_for =
        strcmp(row->certificate.fingerprint, field_text(report, "certificate")) == 0 &&
        strcmp(reported, issuer->fingerprint.text) == 0;
    return !is_vouched_for && !signer_has_issued(issuer, row->certificate.text);
}

static json_t *offer_certificate(struct transaction *transaction, const char *name,
                                 const char *held)
{
    struct enrolment_row *row = db_enrolment(transaction, name);
    json_t *reply = row && strcmp(row->certificate.fingerprint, held) != 0
                        ? json_pack("{ss}", "certificate", row->certificate.text)
                        : json_object();
    rows_free(row);
    return reply;
}

static bool reissue(struct fleet *fleet, struct transaction *transaction, const char *name,
                    const struct signer *issuer, struct error *error)
{
    struct enrolment_row *row = db_enrolment(transaction, name);
    if (row)
        known_remove(fleet, row->credential);
    X509 *earlier = row ? pki_certificate_read(span_of(row->certificate.text)) : NULL;
    bool issued = earlier
                      ? certify(fleet, transaction, name, X509_get0_pubkey(earlier), issuer, error)
                      : FAIL(error, "the stored certificate of %s is damaged", name);
    X509_free(earlier);
    rows_free(row);
    return issued;
}

/* Whether it is sure without a query that the surrogate has the certificate that it should. */
static bool has_good_certificate(struct fleet *fleet, const struct caller *caller,
                                 const json_t *report, const struct signer *issuer)
{
    struct known_surrogate known;
    if (!known_find(fleet, caller->digest.text, &known))
        return false;
    struct enrolment_row row = {.certificate = {.issued = known.issued, .expires = known.expires}};
    const json_t *trust = json_object_get(report, "trust");
    return strcmp(known.fingerprint.text, field_text(report, "certificate")) == 0 &&
           !is_due(fleet, &row, field_integer(report, "time")) &&
           (!field_is_set(report, "trust") ||
            strcmp(field_text(trust, "issuer"), issuer->fingerprint.text) == 0);
}

static json_t *renew(struct fleet *fleet, const struct caller *caller, const json_t *report,
                     const struct signer *issuer, struct fault *fault)
{
    if (has_good_certificate(fleet, caller, report, issuer))
        return json_object();
    const char *fingerprint = field_text(report, "certificate");
    const char *name = caller->surrogate;
    struct transaction *transaction = db_read(fleet->db);
    struct enrolment_row *row = db_enrolment(transaction, name);
    bool due = row && (is_due(fleet, row, field_integer(report, "time")) ||
                       has_other_issuer(row, report, issuer));
    rows_free(row);
    if (due) {
        db_end(transaction);
        transaction = db_write(fleet->db, SURVIVES_KILL);
    }
    if (enrolment_require(transaction, caller, fault) &&
        (!due || reissue(fleet, transaction, name, issuer, &fault->error)))
        return fleet_finish_read(transaction, offer_certificate(transaction, name, fingerprint),
                                 fault);
    fleet_abandon(transaction, fault);
    return NULL;
}

/* Both parts of the reply are of one stage of the authority, so that they fit each other. */
json_t *enrolment_renew(struct fleet *fleet, const struct caller *caller, const json_t *report,
                        struct fault *fault)
{
    const struct authority *authority = fleet->authority;
    const json_t *trust = json_object_get(report, "trust");
    json_t *reply = renew(fleet, caller, report, ca_offer_issuer(authority, trust), fault);
    json_t *offer = reply ? ca_offer_trust(authority, trust) : NULL;
    if (offer)
        json_object_set_new(reply, "trust", offer);
    return reply;
}

/* Takes over `holder`, which may be NULL. */
static bool check_own(struct holder_row *holder, const char *name, const char *what,
                      struct fault *fault)
{
    bool own = !holder || strcmp(holder->name, name) == 0 ||
               REFUSE(fault, FAULT_CONFLICT,
                      "this %s belongs to surrogate \"%s\"; to join under another name, start with "
                      "an empty --cache-dir and --state-dir",
                      what, holder->name);
    rows_free(holder);
    return own;
}

static bool check_identity(struct transaction *transaction, const struct applicant *applicant,
                           struct fault *fault)
{
    const char *credential = applicant->credential.text;
    const char *key_id = applicant->key_id.text;
    return check_unrevoked(transaction, credential, fault) &&
           check_unrevoked(transaction, key_id, fault) &&
           check_own(db_credential_holder(transaction, credential), applicant->name, "credential",
                     fault) &&
           check_own(db_key_holder(transaction, key_id), applicant->name, "key", fault);
}

/* `row` is the name's enrolment, or NULL. */
static bool check_vacancy(struct fleet *fleet, struct transaction *transaction,
                          const struct applicant *applicant, const struct enrolment_row *row,
                          struct fault *fault)
{
    if (!row)
        return db_enrolment_count(transaction) < ROSTER_MAX_MEMBERS ||
               REFUSE(fault, FAULT_CONFLICT,
                      "the fleet has %d surrogates, which is the limit; remove one first",
                      ROSTER_MAX_MEMBERS);
    bool is_vacant = strcmp(row->credential, applicant->credential.text) == 0 ||
                     roster_is_absent(fleet, transaction, applicant->name, row->joined);
    claims_note_join(fleet, applicant->name, !is_vacant);
    return is_vacant ||
           REFUSE(fault, FAULT_CONFLICT,
                  "another surrogate is named \"%s\" and may be running; give this one a --name of "
                  "its own, or stop the other, whose name is free %s after it falls silent",
                  applicant->name, units_format_time(FLEET_DOWN_AFTER).text);
}

/* Revokes an earlier credential or key, unless the newcomer has it too. Whether it did. */
static bool displace(struct transaction *transaction, const char *earlier, const char *value)
{
    bool other = strcmp(earlier, value) != 0;
    if (other)
        db_revoke(transaction, earlier, "replaced by another of its name");
    return other;
}

/* Returns a word for what it did, or NULL. */
static const char *enrol(struct fleet *fleet, struct transaction *transaction,
                         const struct applicant *applicant, const struct enrolment_row *row,
                         struct error *error)
{
    if (row)
        known_remove(fleet, row->credential);
    bool new_credential = row && displace(transaction, row->credential, applicant->credential.text);
    bool new_key = row && displace(transaction, row->key_id, applicant->key_id.text);
    if (new_key)
        db_note_departure(transaction, applicant->name, row->key_id);
    bool repeated = row && !new_credential && !new_key;
    if (!repeated)
        db_enrol(transaction, applicant->name, applicant->key_id.text, applicant->credential.text,
                 clock_wall());
    const struct signer *issuer = ca_offer_issuer(fleet->authority, applicant->trust);
    if ((!repeated || is_due(fleet, row, 0) || !signer_has_issued(issuer, row->certificate.text)) &&
        !certify(fleet, transaction, applicant->name, applicant->key, issuer, error))
        return NULL;
    return repeated ? "repeated" : row ? "replacing" : "new";
}

static json_t *admit(struct fleet *fleet, const struct applicant *applicant, struct error *note,
                     struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    struct enrolment_row *row = db_enrolment(transaction, applicant->name);
    const char *kind = check_identity(transaction, applicant, fault) &&
                               check_vacancy(fleet, transaction, applicant, row, fault)
                           ? enrol(fleet, transaction, applicant, row, &fault->error)
                           : NULL;
    rows_free(row);
    if (!kind) {
        fleet_abandon(transaction, fault);
        return NULL;
    }
    json_t *reply = offer_certificate(transaction, applicant->name, "");
    if (!fleet_publish_member(fleet, transaction, applicant->name, &fault->error)) {
        json_decref(reply);
        return NULL;
    }
    error_set(note, "%s, with the key %s", kind, applicant->key_id.text);
    log_info("surrogate %s is enrolled: %s", applicant->name, note->message);
    return reply;
}

json_t *enrolment_join(struct fleet *fleet, const char *name, const json_t *request,
                       struct error *note, struct fault *fault)
{
    struct applicant applicant = {
        .name = name,
        .key = x509_requested_key(field_text(request, "request"), &fault->error),
        .credential = pki_digest_of(span_of(field_text(request, "credential"))),
        .trust = json_object_get(request, "trust"),
    };
    if (!applicant.key) {
        fault->kind = FAULT_INVALID;
        error_prefix(&fault->error, "request");
        return NULL;
    }
    json_t *reply = x509_key_id(applicant.key, &applicant.key_id, &fault->error)
                        ? admit(fleet, &applicant, note, fault)
                        : NULL;
    EVP_PKEY_free(applicant.key);
    return reply;
}

bool enrolment_end(struct fleet *fleet, struct transaction *transaction, const char *name)
{
    struct enrolment_row *row = db_enrolment(transaction, name);
    if (!row)
        return false;
    known_remove(fleet, row->credential);
    db_revoke(transaction, row->credential, "removed from the fleet");
    db_revoke(transaction, row->key_id, "removed from the fleet");
    db_note_departure(transaction, name, row->key_id);
    db_delete_enrolment(transaction, name);
    rows_free(row);
    return true;
}
