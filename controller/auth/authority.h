/*
 * The fleet's certificate authority, at one stage of its replacement:
 *
 *   SETTLED ──► ANNOUNCING ──► ISSUING ──► SETTLED, with the successor as the incumbent
 *
 * A struct authority never changes, so any thread may use it. Each stage is another one, and the
 * fleet keeps the earlier ones until it closes.
 */
#pragma once

#include "controller/auth/signer.h"
#include "controller/db/db.h"

enum authority_stage {
    AUTHORITY_SETTLED,    /* there is no successor */
    AUTHORITY_ANNOUNCING, /* both are trusted, and the incumbent issues */
    AUTHORITY_ISSUING,    /* both are trusted, and the successor issues */
};

struct authority {
    enum authority_stage stage;
    struct signer incumbent;
    struct signer successor;
    char *cross_certificate;   /* the incumbent's, for the successor; or NULL */
    struct words retired;      /* fingerprints */
    struct authority *earlier; /* which this one owns */
};

/* Reads it from the database, or makes it there. NULL on failure. */
struct authority *authority_open(struct db *db, struct error *error);

/* For a standby, which may not write. The second is also true if the database cannot be read. */
struct authority *authority_read(struct db *db, struct error *error);
bool authority_is_stored(struct db *db, const struct authority *authority);

void authority_free(struct authority *authority);

/*
 * Stores the authority as it is at that stage, commits, and returns it; NULL on failure. ANNOUNCING
 * makes a successor, and SETTLED retires the incumbent.
 */
struct authority *authority_move(const struct authority *present, enum authority_stage stage,
                                 struct transaction *transaction, struct error *error);

/*
 * For a database in which a key is lost. It keeps the authority whose key is left, or else makes
 * one, and retires the rest. It fails if no key is lost.
 */
bool authority_recover(struct db *db, struct error *error);

/* The one that issues, and that tokens name. */
const struct signer *authority_issuer(const struct authority *authority);

/* The one that remains when the replacement has ended. */
const struct signer *authority_newest(const struct authority *authority);

/* NULL unless one that is trusted has that fingerprint. */
const struct signer *authority_find(const struct authority *authority, const char *fingerprint);
bool authority_has_retired(const struct authority *authority, const char *fingerprint);

/* Makes ca.pem in the folder hold the certificates of those that are trusted. */
bool authority_write_copy(const struct authority *authority, const char *folder,
                          struct error *error);
