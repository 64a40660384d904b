/*
 * Who has joined, with which key and credential, and which of those are revoked. A credential is
 * known only by its SHA-256. The caller owns what is returned.
 */
#pragma once

#include "controller/db/db.h"
#include "controller/db/rows.h"

struct stored_certificate {
    const char *text;
    const char *fingerprint;
    int64_t issued;
    int64_t expires;
};

struct enrolment_row {
    const char *key_id;
    const char *credential;
    int64_t joined;
    struct stored_certificate certificate; /* its texts are "" until db_certify */
};

struct holder_row {
    const char *name;
    const char *key_id;
};

struct enrolment_row *db_enrolment(struct transaction *transaction, const char *name);
int64_t db_enrolment_count(struct transaction *transaction);
struct texts db_enrolment_names(struct transaction *transaction); /* in order */

/* The surrogate that has the credential, or the key. */
struct holder_row *db_credential_holder(struct transaction *transaction, const char *credential);
struct holder_row *db_key_holder(struct transaction *transaction, const char *key_id);

/* Follow it with db_certify. Whatever else is kept for the name, such as a drain, stays. */
void db_enrol(struct transaction *transaction, const char *name, const char *key_id,
              const char *credential, int64_t now);
void db_certify(struct transaction *transaction, const char *name,
                const struct stored_certificate *certificate);

/* False if the name is not enrolled. */
bool db_set_drained(struct transaction *transaction, const char *name, bool drained);
void db_delete_enrolment(struct transaction *transaction, const char *name);

/* `digest` is a credential or a key id. `cause` completes "the surrogate was". */
void db_revoke(struct transaction *transaction, const char *digest, const char *cause);

/* The cause, or NULL if it is not revoked. */
char *db_revocation(struct transaction *transaction, const char *digest);

/* The keys that have left the fleet, for as long as their surrogates may still have a lease. */
struct holder_rows {
    struct holder_row *items;
    size_t count;
};

void db_note_departure(struct transaction *transaction, const char *name, const char *key_id);
struct holder_rows db_departures(struct transaction *transaction);
void db_forget_departure(struct transaction *transaction, const char *key_id);
