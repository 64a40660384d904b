#include "controller/db/enrolments.h"

#include "controller/db/query.h"

#define SELECT_HOLDER "SELECT name, key_id FROM enrolment"

static const struct column enrolment_columns[] = {
    COLUMN(enrolment_row, key_id),
    COLUMN(enrolment_row, credential),
    COLUMN(enrolment_row, joined),
    NAMED_COLUMN(enrolment_row, certificate.text, "text"),
    NAMED_COLUMN(enrolment_row, certificate.fingerprint, "fingerprint"),
    NAMED_COLUMN(enrolment_row, certificate.issued, "issued"),
    NAMED_COLUMN(enrolment_row, certificate.expires, "expires"),
};
static const struct row_shape enrolment_shape = SHAPE(enrolment_row, enrolment_columns);

static const struct column holder_columns[] = {
    COLUMN(holder_row, name),
    COLUMN(holder_row, key_id),
};
static const struct row_shape holder_shape = SHAPE(holder_row, holder_columns);

struct enrolment_row *db_enrolment(struct transaction *transaction, const char *name)
{
    return query_row(transaction, &enrolment_shape,
                     "SELECT key_id, credential, joined, coalesce(certificate, '') AS text,"
                     " coalesce(fingerprint, '') AS fingerprint, issued, expires"
                     " FROM enrolment WHERE name = ?1",
                     WITH(TEXT(name)));
}

int64_t db_enrolment_count(struct transaction *transaction)
{
    return query_integer(transaction, "SELECT count(*) FROM enrolment", NULL);
}

struct texts db_enrolment_names(struct transaction *transaction)
{
    return query_texts(transaction, "SELECT name FROM enrolment ORDER BY name", NULL);
}

struct holder_row *db_credential_holder(struct transaction *transaction, const char *credential)
{
    return query_row(transaction, &holder_shape, SELECT_HOLDER " WHERE credential = ?1",
                     WITH(TEXT(credential)));
}

struct holder_row *db_key_holder(struct transaction *transaction, const char *key_id)
{
    return query_row(transaction, &holder_shape, SELECT_HOLDER " WHERE key_id = ?1",
                     WITH(TEXT(key_id)));
}

void db_enrol(struct transaction *transaction, const char *name, const char *key_id,
              const char *credential, int64_t now)
{
    query_run(transaction,
              "INSERT INTO enrolment (name, key_id, credential, joined, purge_number)"
              " VALUES (?1, ?2, ?3, ?4, (SELECT max(number) FROM purge))"
              " ON CONFLICT (name) DO UPDATE SET key_id = ?2, credential = ?3, joined = ?4",
              WITH(TEXT(name), TEXT(key_id), TEXT(credential), INTEGER(now)));
}

void db_certify(struct transaction *transaction, const char *name,
                const struct stored_certificate *certificate)
{
    query_run(transaction,
              "UPDATE enrolment SET certificate = ?2, fingerprint = ?3, issued = ?4, expires = ?5"
              " WHERE name = ?1",
              WITH(TEXT(name), TEXT(certificate->text), TEXT(certificate->fingerprint),
                   INTEGER(certificate->issued), INTEGER(certificate->expires)));
}

bool db_set_drained(struct transaction *transaction, const char *name, bool drained)
{
    return query_run(transaction, "UPDATE enrolment SET drained = ?2 WHERE name = ?1",
                     WITH(TEXT(name), BOOLEAN(drained))) > 0;
}

void db_delete_enrolment(struct transaction *transaction, const char *name)
{
    query_run(transaction, "DELETE FROM enrolment WHERE name = ?1", WITH(TEXT(name)));
}

void db_revoke(struct transaction *transaction, const char *digest, const char *cause)
{
    query_run(
        transaction,
        "INSERT INTO revocation VALUES (?1, ?2) ON CONFLICT (digest) DO UPDATE SET cause = ?2",
        WITH(TEXT(digest), TEXT(cause)));
}

char *db_revocation(struct transaction *transaction, const char *digest)
{
    return query_text(transaction, "SELECT cause FROM revocation WHERE digest = ?1",
                      WITH(TEXT(digest)));
}

void db_note_departure(struct transaction *transaction, const char *name, const char *key_id)
{
    query_run(transaction,
              "INSERT INTO value VALUES ('departed:' || ?1, ?2) ON CONFLICT DO NOTHING",
              WITH(TEXT(key_id), TEXT(name)));
}

struct holder_rows db_departures(struct transaction *transaction)
{
    struct holder_rows rows;
    rows.items =
        query_rows(transaction, &holder_shape,
                   "SELECT value.value AS name, substr(value.name, 10) AS key_id FROM value"
                   " WHERE value.name > 'departed:' AND value.name < 'departed;'",
                   NULL, &rows.count);
    return rows;
}

void db_forget_departure(struct transaction *transaction, const char *key_id)
{
    query_run(transaction, "DELETE FROM value WHERE name = 'departed:' || ?1", WITH(TEXT(key_id)));
}
