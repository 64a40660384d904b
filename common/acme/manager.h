/*
 * Obtains and renews the certificates of all sites, on a thread of its own. The controller and a
 * lone surrogate each own one, and differ only in where it saves and who answers its challenges.
 */
#pragma once

#include "common/acme/board.h"

/* The manager calls these one at a time, with no lock held. They may block. */
struct acme_owner {
    void *context;

    /* What they save survives a power cut. A NULL record removes the site's. */
    bool (*save_account)(void *context, json_t *account, struct error *error);
    bool (*save_site)(void *context, const char *site, json_t *record, bool has_new_certificates,
                      struct error *error);

    /*
     * Replaces the pending challenges: {"thumbprint", "http": [TOKEN], "dns": [VALUE]}. It takes
     * them over, and returns the number of this offer, which is above those of earlier ones.
     */
    int64_t (*offer)(void *context, json_t *challenges);

    /* Fills in a zeroed struct. */
    void (*survey)(void *context, struct acme_reaches *reaches);
};

struct acme_manager;

/*
 * `account` and `records`, which is by site, are what the owner has saved. The challenges of orders
 * that were under way are offered again before it returns. It does nothing else until it has sites.
 */
struct acme_manager *acme_manager_create(const struct acme_owner *owner,
                                         const struct acme_settings *settings,
                                         const json_t *account, json_t *records);

/* Ends a request that is under way. Orders go on at the next start. */
void acme_manager_free(struct acme_manager *manager);

/* ---- Any thread may call these. ---- */

void acme_manager_configure(struct acme_manager *manager, const struct acme_settings *settings);

/*
 * Takes over {SITE: what acme_wanted_by gives}. A site that is left out loses its
 * certificates, so list those that have a record too.
 */
void acme_manager_set_sites(struct acme_manager *manager, json_t *sites);

/* As acme_record_hurry. It also ends the back-off from the authority, but not its Retry-After. */
void acme_manager_hurry(struct acme_manager *manager, const char *site, bool replaces_all);

/* Has the account get a new key, which locks out whoever has the old one. */
void acme_manager_replace_key(struct acme_manager *manager);

struct acme_board *acme_manager_board(const struct acme_manager *manager);
