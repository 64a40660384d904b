#include "common/acme/queue_private.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/acme/renewal.h"
#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/timestamp.h"
#include "common/protocol/pki.h"

#define LONGEST_REST SECOND /* The wall clock may jump, and surrogates come and go. */

enum {
    MOST_ORDERS = 32,
    MOST_NAMES = 300, /* of all orders under way */
    CHECKS_IN_A_TURN = 16
};

/* ---- What the others are shown ---- */

static struct acme_standing standing_of(const struct acme_queue *queue)
{
    const struct acme_session *session = &queue->session;
    return (struct acme_standing){
        .agrees_to_terms = queue->settings.agrees_to_terms,
        .account = session->account,
        .reaches = session->reaches,
        .next_order = acme_account_next_order(&session->account, queue->settings.max_orders),
        .own_trouble = queue->own_trouble,
        .issued = session->issued,
        .failed = session->failed,
    };
}

static void show_standing(struct acme_queue *queue)
{
    struct acme_standing standing = standing_of(queue);
    const struct acme_account *own = &queue->session.account;
    snprintf(standing.thumbprint, sizeof standing.thumbprint, "%s",
             own->thumbprint ? own->thumbprint : "");
    standing.is_replacing_key = own->next_key_text != NULL;
    json_t *account = acme_account_to_json(own);
    acme_board_set_standing(queue->board, &standing, account);
    json_decref(account);
}

/* Of the hosts that an order has just left without a certificate. */
static void log_failures(const struct acme_queue *queue, const struct acme_record *record,
                         const struct words *names)
{
    struct acme_standing standing = standing_of(queue);
    for (size_t i = 0; i < names->count; i++) {
        const struct acme_host *host = acme_record_host(record, names->items[i]);
        struct acme_verdict verdict = acme_judge(&standing, record, host, clock_wall());
        if (verdict.text && !verdict.is_general && verdict.next_attempt)
            log_warning("site %s: no certificate for %s; the next attempt is at %s. %s",
                        record->site, host->name, timestamp_format(verdict.next_attempt).text,
                        verdict.text);
        free(verdict.text);
    }
}

/* ---- Orders ---- */

static bool may_ask(const struct acme_queue *queue)
{
    return queue->settings.agrees_to_terms && !queue->own_trouble.message[0] &&
           !*queue->session.client.is_stopping &&
           acme_account_paused_until(&queue->session.account) <= clock_wall();
}

static bool has_account(struct acme_queue *queue)
{
    struct acme_session *session = &queue->session;
    return may_ask(queue) && (session->account.url || !session->account.next_key_text) &&
           acme_account_make_key(&session->account, &queue->own_trouble) &&
           entries_save_account(queue) &&
           acme_account_register(&session->account, &session->client) &&
           entries_save_account(queue);
}

static bool has_budget(const struct acme_queue *queue)
{
    return acme_account_next_order(&queue->session.account, queue->settings.max_orders) <=
           clock_wall();
}

/* A new order is paid for before it is sent, so that not even a crash loop exceeds the budget. */
static void step(struct acme_queue *queue, struct acme_entry *entry)
{
    struct acme_record *record = &entry->record;
    if (!record->order.url)
        acme_account_count_order(&queue->session.account, queue->settings.max_orders, clock_wall());
    if (!entries_save_account(queue))
        return;
    struct words names = words_copy(&record->order.names);
    acme_order_step(&queue->session, record);
    if (!entry_has_order(entry))
        log_failures(queue, record, &names);
    words_free(&names);
    entry->is_changed = true;
    if (entries_save_account(queue))
        entry_save(queue, entry);
}

static void step_orders(struct acme_queue *queue)
{
    for (size_t i = 0; i < queue->count; i++) {
        struct acme_entry *entry = &queue->entries[i];
        const struct acme_order *order = &entry->record.order;
        if (entry_has_order(entry) && order->next_step <= clock_steady() &&
            (order->url || has_budget(queue)) && has_account(queue))
            step(queue, entry);
    }
}

/* Of those with the same rank, the one that has been due for longest. */
static struct acme_entry *choose_entry(const struct acme_queue *queue, int64_t now)
{
    const struct acme_session *session = &queue->session;
    struct acme_entry *chosen = NULL;
    enum acme_rank best = ACME_RANK_NONE;
    size_t orders = 0;
    size_t names = 0;
    for (size_t i = 0; i < queue->count && !session->account.next_key_text; i++) {
        struct acme_entry *entry = &queue->entries[i];
        orders += entry_has_order(entry);
        names += entry->record.order.names.count;
        if (entry_has_order(entry) || entry->is_gone || entry->order_due > now)
            continue;
        enum acme_rank rank =
            acme_choose_hosts(&entry->record, &session->account, &session->reaches, now, NULL);
        if (rank < best || (rank == best && chosen && entry->order_due < chosen->order_due)) {
            chosen = entry;
            best = rank;
        }
    }
    return orders < MOST_ORDERS && names <= MOST_NAMES - ACME_MAX_NAMES ? chosen : NULL;
}

static void begin_orders(struct acme_queue *queue)
{
    struct acme_session *session = &queue->session;
    for (int begun = 0; begun < MOST_ORDERS && may_ask(queue) && has_budget(queue); begun++) {
        int64_t now = clock_wall();
        struct acme_entry *entry = choose_entry(queue, now);
        if (!entry || !has_account(queue))
            return;
        struct words names = {0};
        acme_choose_hosts(&entry->record, &session->account, &session->reaches, now, &names);
        if (acme_order_begin(session, &entry->record, &names, &queue->own_trouble))
            step(queue, entry);
    }
}

static void keep_up(struct acme_queue *queue)
{
    if (acme_account_needs_update(&queue->session.account, &queue->settings))
        has_account(queue);
    for (size_t i = 0, checks = 0; i < queue->count && checks < CHECKS_IN_A_TURN; i++) {
        struct acme_entry *entry = &queue->entries[i];
        if (entry->upkeep_due > clock_wall())
            continue;
        for (size_t j = 0; j < entry->record.certificate_count; j++) {
            struct acme_certificate *certificate = &entry->record.certificates[j];
            if (certificate->next_check > clock_wall() || !may_ask(queue) ||
                !entries_ask_about(queue, &entry->record, certificate) || !has_account(queue))
                continue;
            acme_check_renewal(&queue->session, certificate);
            entry->is_changed = true;
            checks++;
        }
        entry->is_changed |= acme_record_prune(&entry->record, clock_wall());
    }
}

/* ---- A turn ---- */

static void grant_wishes(struct acme_queue *queue)
{
    json_t *wishes = acme_board_take_wishes(queue->board);
    const char *site;
    json_t *replaces_all;
    json_object_foreach (wishes, site, replaces_all) {
        struct acme_entry *entry = entries_find(queue, site);
        queue->session.account.backs_off_until = queue->session.account.failures = 0;
        if (entry) {
            acme_record_hurry(&entry->record, json_is_true(replaces_all));
            entry->is_changed = true;
        }
    }
    json_decref(wishes);
}

/* It waits for the pending challenges, which are of the old key. No order begins meanwhile. */
static void replace_key(struct acme_queue *queue)
{
    struct acme_account *account = &queue->session.account;
    if (acme_board_take_key_wish(queue->board) && !account->next_key_text) {
        account->next_key_text = pki_make_key(&queue->own_trouble);
        account->is_changed = true;
    }
    if (!account->next_key_text || !entries_save_account(queue) || !may_ask(queue))
        return;
    for (size_t i = 0; i < queue->count; i++)
        if (offers_include(&queue->entries[i].record.order))
            return;
    acme_account_replace_key(account, &queue->session.client);
    entries_save_account(queue);
}

static void drop_orders_of_lost_account(struct acme_queue *queue)
{
    for (size_t i = 0; !queue->session.account.url && i < queue->count; i++) {
        if (queue->entries[i].record.order.url) {
            acme_order_clear(&queue->entries[i].record.order);
            queue->entries[i].is_changed = true;
        }
    }
}

static void heed_clock(struct acme_queue *queue)
{
    int64_t now = clock_wall();
    acme_account_bound_waits(&queue->session.account, now);
    for (size_t i = 0; now < queue->last_turn && i < queue->count; i++)
        queue->entries[i].is_changed = true;
    queue->last_turn = now;
}

static int64_t choose_rest(const struct acme_queue *queue)
{
    if (!may_ask(queue))
        return LONGEST_REST;
    int64_t rest = has_budget(queue) && choose_entry(queue, clock_wall()) ? 0 : LONGEST_REST;
    for (size_t i = 0; i < queue->count; i++) {
        const struct acme_order *order = &queue->entries[i].record.order;
        if (order->url)
            rest = MIN(rest, order->next_step - clock_steady());
    }
    return MAX(rest, 0);
}

int64_t acme_queue_work(struct acme_queue *queue)
{
    queue->own_trouble.message[0] = '\0';
    heed_clock(queue);
    drop_orders_of_lost_account(queue);
    grant_wishes(queue);
    queue->session.reaches = (struct acme_reaches){0};
    queue->owner.survey(queue->owner.context, &queue->session.reaches);
    if (entries_save_all(queue)) {
        replace_key(queue);
        step_orders(queue);
        offers_renew(queue);
        begin_orders(queue);
        keep_up(queue);
        entries_save_all(queue);
    }
    if (queue->own_trouble.message[0])
        log_recurring("ACME orders have stopped: %s", queue->own_trouble.message);
    show_standing(queue);
    return choose_rest(queue);
}

/* ---- What it is given ---- */

void acme_queue_configure(struct acme_queue *queue, struct acme_settings *settings)
{
    acme_settings_free(&queue->settings);
    queue->settings = *settings;
    acme_client_reset(&queue->session.client);
    acme_account_follow(&queue->session.account, &queue->settings);
    for (size_t i = 0; i < queue->count; i++) {
        struct acme_order *order = &queue->entries[i].record.order;
        if (order->directory && strcmp(order->directory, settings->directory) != 0)
            acme_order_clear(order);
        queue->entries[i].is_changed = true;
    }
    show_standing(queue);
}

void acme_queue_open(struct acme_queue *queue, const struct acme_owner *owner,
                     const struct acme_settings *settings, const atomic_bool *is_stopping,
                     const json_t *account, json_t *records)
{
    *queue = (struct acme_queue){
        .owner = *owner,
        .session = {.client = {&queue->settings, .is_stopping = is_stopping},
                    .account = acme_account_from_json(account)},
        .board = acme_board_create(),
    };
    const char *site;
    json_t *stored;
    json_object_foreach (records, site, stored) {
        entries_add(queue, site, stored);
        acme_board_set_record(queue->board, site, stored);
    }
    struct acme_settings copy = acme_settings_copy(settings);
    acme_queue_configure(queue, &copy);
    offers_renew(queue);
}

void acme_queue_close(struct acme_queue *queue)
{
    for (size_t i = 0; i < queue->count; i++)
        entry_free(&queue->entries[i]);
    free(queue->entries);
    json_decref(queue->offered);
    acme_board_free(queue->board);
    acme_client_reset(&queue->session.client);
    acme_account_free(&queue->session.account);
    acme_settings_free(&queue->settings);
}
