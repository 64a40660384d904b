/* What the files of the queue share. */
#pragma once

#include "common/acme/queue.h"

struct acme_entry {
    struct acme_record record;
    json_t *saved;      /* NULL if the owner has none */
    bool is_gone;       /* the site is */
    bool is_changed;    /* perhaps, since it was saved */
    int64_t order_due;  /* these two are wall times, and follow from the record */
    int64_t upkeep_due; /* a check of ARI, or an expiry */
};

static inline bool entry_has_order(const struct acme_entry *entry)
{
    return entry->record.order.names.count > 0;
}

/* ---- entries.c ---- */

/* `stored` is NULL for a new site. The entries may move. */
struct acme_entry *entries_add(struct acme_queue *queue, const char *site, json_t *stored);
struct acme_entry *entries_find(const struct acme_queue *queue, const char *site);
void entry_free(struct acme_entry *entry);

/* Whether ARI is asked about it. */
bool entries_ask_about(const struct acme_queue *queue, const struct acme_record *record,
                       const struct acme_certificate *certificate);

/* On failure these set the queue's `own_trouble`. The last also drops the entries that are gone. */
bool entries_save_account(struct acme_queue *queue);
bool entry_save(struct acme_queue *queue, struct acme_entry *entry);
bool entries_save_all(struct acme_queue *queue);

/* ---- offers.c ---- */

/* Whether the order has a pending challenge. */
bool offers_include(const struct acme_order *order);

/* Hands the pending challenges to the owner, if they have changed. */
void offers_renew(struct acme_queue *queue);
