/* The account at the authority, and what holds back all of its orders. Times are wall times. */
#pragma once

#include "common/acme/client.h"
#include "common/acme/failure.h"

struct acme_account {
    char *key_text;
    EVP_PKEY *key;
    char *thumbprint;
    char *next_key_text; /* while the key is being replaced */
    char *directory;     /* that the rest is of */
    char *url;           /* NULL until it is registered */
    char *email;         /* as the authority has it */

    /* The authority gets no request before the later of these. */
    int64_t backs_off_until;
    int64_t asked_to_wait_until; /* by its Retry-After */
    int64_t failures;            /* in a row */
    struct acme_failure failure;
    uint64_t settings_hash; /* under which those happened */

    int64_t orders_paid_off; /* when the budget of new orders is whole again */
    json_t *barred_domains;  /* until when a rate limit holds for new hosts in each */

    bool is_changed; /* since it was saved */
};

/* `stored` may be NULL. A key that cannot be read is made anew, at the first order. */
struct acme_account acme_account_from_json(const json_t *stored);
json_t *acme_account_to_json(const struct acme_account *account);
void acme_account_free(struct acme_account *account);

/* Forgets what held only for another directory, and the back-off under other settings. */
void acme_account_follow(struct acme_account *account, const struct acme_settings *settings);

/* Makes its key, if it has none. Save it before it is registered. */
bool acme_account_make_key(struct acme_account *account, struct error *error);

/* Whether the authority has another address for it than the settings. */
bool acme_account_needs_update(const struct acme_account *account,
                               const struct acme_settings *settings);

/* Blocks. Registers it, or updates its contact, if need be. On failure it is paused. */
bool acme_account_register(struct acme_account *account, struct acme_client *client);

/* Blocks. Has the authority take the next key, which is saved, in place of the present one. */
void acme_account_replace_key(struct acme_account *account, struct acme_client *client);

/*
 * Blocks. After a refusal, asks whether the key still has an account: a restored backup may have a
 * key that was replaced since. If it has none, the account is begun anew, after a pause.
 */
bool acme_account_is_lost(struct acme_account *account, struct acme_client *client);

/* Pauses it if a request failed for a reason that would fail any other too. Says whether it did. */
bool acme_account_heed(struct acme_account *account, const struct acme_reply *reply);

/* After the authority has served all requests of a step. */
void acme_account_recover(struct acme_account *account);

int64_t acme_account_paused_until(const struct acme_account *account);

/* Cuts short the waits that began under a clock that was ahead. */
void acme_account_bound_waits(struct acme_account *account, int64_t now);

/* The earliest time for a new order under `max_orders`, and the counting of one. */
int64_t acme_account_next_order(const struct acme_account *account, int64_t max_orders);
void acme_account_count_order(struct acme_account *account, int64_t max_orders, int64_t now);

void acme_account_bar_domain(struct acme_account *account, const char *domain, int64_t until);

/* Until when a domain above the host is barred; 0 if none is. */
int64_t acme_account_bar_on(const struct acme_account *account, const char *host);
