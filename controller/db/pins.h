/* The objects that operators have pinned, each to all surrogates or to named ones. */
#pragma once

#include "controller/db/layouts.h"

/* Adds to where the object is pinned, and sets its size. A NULL surrogate stands for all. */
void db_add_pin(struct transaction *transaction, const struct replica *pin);

/* From every surrogate. False if it was not pinned. */
bool db_remove_pin(struct transaction *transaction, const char *site, const char *path);

/* False if it is not pinned, or has that size already. */
bool db_resize_pin(struct transaction *transaction, const char *site, const char *path,
                   int64_t size);

/* As db_note_head_size. False if no pin has changed. */
bool db_note_pin_head_size(struct transaction *transaction, const char *site, const char *path,
                           int64_t head_size, int64_t likely);

/* A pin to all counts once, and one to named surrogates once for each. */
int64_t db_pin_count(struct transaction *transaction);
bool db_site_has_pins(struct transaction *transaction, const char *site);

/* All places of a page of objects, by path and surrogate. */
struct place_rows db_pins(struct transaction *transaction, const char *site, struct page page);

/* Notes whether a tenant was the last to pin the object. */
void db_mark_pin(struct transaction *transaction, const char *site, const char *path,
                 bool by_tenant);

/* Of the pins that tenants have made in a site: how many there are, and their size on a surrogate.
 */
int64_t db_tenant_pin_count(struct transaction *transaction, const char *site);
int64_t db_tenant_pin_bytes(struct transaction *transaction, const char *site,
                            const char *surrogate);

/*
 * Those that apply to the surrogate, the oldest first. Objects can grow once they are pinned, so a
 * site's pins by tenants are left out from where they pass `tenant_room`.
 */
void db_walk_pins(struct transaction *transaction, const char *surrogate, int64_t tenant_room,
                  replica_visitor *visit, void *context);
