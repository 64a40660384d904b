/* Stored sites, each as site_to_json gives it. The caller owns what is returned. */
#pragma once

#include "common/site/site.h"
#include "controller/db/db.h"
#include "controller/db/page.h"
#include "controller/db/rows.h"

struct site_row {
    const char *name;
    json_t *definition;
};

struct site_rows {
    struct site_row *items;
    size_t count;
};

/* By name. */
struct site_rows db_sites(struct transaction *transaction, struct page page);

struct site_row *db_site(struct transaction *transaction, const char *name);
bool db_has_site(struct transaction *transaction, const char *name);
int64_t db_site_count(struct transaction *transaction);

/* The name of the site that claims the host, or NULL. */
char *db_host_owner(struct transaction *transaction, const char *host);

void db_release_hosts(struct transaction *transaction, const char *site);

/* No other site claims any of its hosts. */
void db_put_site(struct transaction *transaction, const struct site *site);

/* Notes from when on a site is strong, unless it was already; or that it is not. */
void db_set_strong(struct transaction *transaction, const char *name, bool is_strong,
                   int64_t since);

/* The latest of those times. */
int64_t db_consistency_epoch(struct transaction *transaction);

/* Its catalogue goes with it. */
void db_delete_site(struct transaction *transaction, const char *name);

/* Once it is deleted: marks its history, which is kept from the tenants of a later namesake. */
void db_note_former_site(struct transaction *transaction, const char *name, int64_t now);

/* For a new site. If it had a namesake, then what surrogates have reported since was that one's. */
void db_note_reused_name(struct transaction *transaction, const char *name, int64_t now);

/*
 * A site's approval is its definition as an admin last stored it. Keep it before a tenant's change,
 * which does nothing if it is kept already, and drop it at an admin's.
 */
void db_keep_approval(struct transaction *transaction, const char *name);
void db_drop_approval(struct transaction *transaction, const char *name);
struct site_row *db_approval(struct transaction *transaction, const char *name);
