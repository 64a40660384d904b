/* The manager's work: the sites' records, their saving, and whose turn it is. For one thread. */
#pragma once

#include "common/acme/manager.h"
#include "common/acme/order.h"

struct acme_entry;

struct acme_queue {
    struct acme_owner owner;
    struct acme_settings settings;
    struct acme_session session;
    struct acme_board *board;
    struct acme_entry *entries;
    size_t count;
    json_t *offered;
    int64_t offer;     /* its number */
    int64_t last_turn; /* wall */
    struct error own_trouble;
};

/* The queue must not move afterwards. */
void acme_queue_open(struct acme_queue *queue, const struct acme_owner *owner,
                     const struct acme_settings *settings, const atomic_bool *is_stopping,
                     const json_t *account, json_t *records);
void acme_queue_close(struct acme_queue *queue);

/* Takes over the settings. */
void acme_queue_configure(struct acme_queue *queue, struct acme_settings *settings);
void acme_queue_set_sites(struct acme_queue *queue, json_t *sites);

/* Blocks. Does what is due, and returns how long it can rest. */
int64_t acme_queue_work(struct acme_queue *queue);
