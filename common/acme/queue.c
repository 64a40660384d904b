#include "common/acme/queue.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/acme/jws.h"
#include "common/acme/renewal.h"
#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/timestamp.h"

#define LONGEST_REST SECOND /* The wall clock may jump, and surrogates come and go. */

enum {
    MOST_ORDERS = 32,
    MOST_NAMES = 300, /* of all orders under way */
    CHECKS_IN_A_TURN = 16
};

struct acme_entry {
    struct acme_record record;
    json_t *saved;      /* NULL if the owner has none */
    bool is_gone;       /* the site is */
    bool is_changed;    /* perhaps, since it was saved */
    int64_t order_due;  /* these two are wall times, and follow from the record */
    int64_t upkeep_due; /* a check of ARI, or an expiry */
};

static bool has_order(const struct acme_entry *entry)
{
    return entry->record.order.names.count > 0;
}

static bool is_checked(const struct acme_queue *queue, const struct acme_record *record,
                       const struct acme_certificate *certificate)
{
    return record->is_on && strcmp(certificate->directory, queue->settings.directory) == 0 &&
           acme_record_relies_on(record, certificate);
}

static void note_due_times(const struct acme_queue *queue, struct acme_entry *entry)
{
    const struct acme_record *record = &entry->record;
    entry->order_due = entry->upkeep_due = INT64_MAX;
    for (size_t i = 0; record->is_on && i < record->host_count; i++)
        entry->order_due = MIN(entry->order_due,
                               acme_host_due(record, &record->hosts[i], &queue->session.account));
    for (size_t i = 0; i < record->certificate_count; i++) {
        const struct acme_certificate *certificate = &record->certificates[i];
        entry->upkeep_due =
            MIN(entry->upkeep_due, is_checked(queue, record, certificate) ? certificate->next_check
                                                                          : certificate->expires);
    }
}

/* ---- Saving ---- */

static bool have_same_chains(const json_t *a, const json_t *b)
{
    const json_t *lists[] = {json_object_get(a, "certificates"),
                             json_object_get(b, "certificates")};
    bool are_same = json_array_size(lists[0]) == json_array_size(lists[1]);
    for (size_t i = 0; are_same && i < json_array_size(lists[0]); i++)
        are_same = strcmp(field_text(json_array_get(lists[0], i), "chain"),
                          field_text(json_array_get(lists[1], i), "chain")) == 0;
    return are_same;
}

static bool save_entry(struct acme_queue *queue, struct acme_entry *entry)
{
    struct acme_record *record = &entry->record;
    acme_record_prune(record, clock_wall());
    note_due_times(queue, entry);
    entry->is_gone |= !record->is_on && !record->certificate_count;
    json_t *stored = entry->is_gone ? NULL : acme_record_to_json(record);
    bool is_saved =
        stored == entry->saved || json_equal(stored, entry->saved) ||
        queue->owner.save_site(queue->owner.context, record->site, stored,
                               !have_same_chains(stored, entry->saved), &queue->own_trouble);
    if (!is_saved) {
        json_decref(stored);
        return false;
    }
    acme_board_set_record(queue->board, record->site, stored);
    json_decref(entry->saved);
    entry->saved = stored;
    entry->is_changed = false;
    return true;
}

static bool save_account(struct acme_queue *queue)
{
    struct acme_account *account = &queue->session.account;
    if (!account->is_changed)
        return true;
    json_t *stored = acme_account_to_json(account);
    account->is_changed =
        !queue->owner.save_account(queue->owner.context, stored, &queue->own_trouble);
    json_decref(stored);
    return !account->is_changed;
}

static void free_entry(struct acme_entry *entry)
{
    acme_record_free(&entry->record);
    json_decref(entry->saved);
}

static bool save_all(struct acme_queue *queue)
{
    bool are_saved = save_account(queue);
    size_t kept = 0;
    for (size_t i = 0; i < queue->count; i++) {
        struct acme_entry *entry = &queue->entries[i];
        if (entry->is_changed && are_saved && !*queue->session.client.is_stopping)
            are_saved = save_entry(queue, entry);
        if (entry->is_gone && !entry->is_changed)
            free_entry(entry);
        else
            queue->entries[kept++] = *entry;
    }
    queue->count = kept;
    return are_saved;
}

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
    json_t *account = acme_account_to_json(&queue->session.account);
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

static bool is_pending(const struct acme_authorization *authorization)
{
    return authorization->stage == ACME_OFFERED || authorization->stage == ACME_VALIDATING;
}

static void list_challenge(json_t *challenges, const struct acme_authorization *authorization)
{
    if (authorization->method == ACME_HTTP) {
        json_array_append_new(json_object_get(challenges, "http"),
                              json_string(authorization->token));
        return;
    }
    char *proof =
        memory_format("%s.%s", authorization->token, field_text(challenges, "thumbprint"));
    char *digest = base64url_digest(span_of(proof));
    json_array_append_new(json_object_get(challenges, "dns"), json_string(digest));
    free(digest);
    free(proof);
}

static void offer_challenges(struct acme_queue *queue)
{
    const char *thumbprint = queue->session.account.thumbprint;
    json_t *challenges =
        json_pack("{ss s[] s[]}", "thumbprint", thumbprint ? thumbprint : "", "http", "dns");
    for (size_t i = 0; i < queue->count; i++)
        for (size_t j = 0; j < queue->entries[i].record.order.authorization_count; j++)
            if (is_pending(&queue->entries[i].record.order.authorizations[j]))
                list_challenge(challenges, &queue->entries[i].record.order.authorizations[j]);
    size_t dns_count = json_array_size(json_object_get(challenges, "dns"));
    queue->session.dns_room =
        ACME_MAX_DNS_CHALLENGES - MIN(dns_count, (size_t)ACME_MAX_DNS_CHALLENGES);
    if (!json_equal(challenges, queue->offered))
        queue->offer = queue->owner.offer(queue->owner.context, json_deep_copy(challenges));
    json_decref(queue->offered);
    queue->offered = challenges;
    for (size_t i = 0; i < queue->count; i++) {
        struct acme_order *order = &queue->entries[i].record.order;
        for (size_t j = 0; j < order->authorization_count; j++)
            if (is_pending(&order->authorizations[j]) && !order->authorizations[j].offer)
                order->authorizations[j].offer = queue->offer;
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
    return may_ask(queue) && acme_account_make_key(&session->account, &queue->own_trouble) &&
           save_account(queue) && acme_account_register(&session->account, &session->client) &&
           save_account(queue);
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
    if (!save_account(queue))
        return;
    struct words names = {0};
    for (size_t i = 0; i < record->order.names.count; i++)
        words_add(&names, record->order.names.items[i]);
    acme_order_step(&queue->session, record);
    if (!has_order(entry))
        log_failures(queue, record, &names);
    words_free(&names);
    entry->is_changed = true;
    if (save_account(queue))
        save_entry(queue, entry);
}

static void step_orders(struct acme_queue *queue)
{
    for (size_t i = 0; i < queue->count; i++) {
        struct acme_entry *entry = &queue->entries[i];
        const struct acme_order *order = &entry->record.order;
        if (has_order(entry) && order->next_step <= clock_steady() &&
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
    for (size_t i = 0; i < queue->count; i++) {
        struct acme_entry *entry = &queue->entries[i];
        orders += has_order(entry);
        names += entry->record.order.names.count;
        if (has_order(entry) || entry->is_gone || entry->order_due > now)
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
    for (size_t i = 0, checks = 0; i < queue->count && checks < CHECKS_IN_A_TURN; i++) {
        struct acme_entry *entry = &queue->entries[i];
        if (entry->upkeep_due > clock_wall())
            continue;
        for (size_t j = 0; j < entry->record.certificate_count; j++) {
            struct acme_certificate *certificate = &entry->record.certificates[j];
            if (certificate->next_check > clock_wall() || !may_ask(queue) ||
                !is_checked(queue, &entry->record, certificate) || !has_account(queue))
                continue;
            acme_check_renewal(&queue->session, certificate);
            entry->is_changed = true;
            checks++;
        }
        entry->is_changed |= acme_record_prune(&entry->record, clock_wall());
    }
}

/* ---- A turn ---- */

static struct acme_entry *find_entry(const struct acme_queue *queue, const char *site)
{
    for (size_t i = 0; i < queue->count; i++)
        if (strcmp(queue->entries[i].record.site, site) == 0)
            return &queue->entries[i];
    return NULL;
}

static void grant_wishes(struct acme_queue *queue)
{
    json_t *wishes = acme_board_take_wishes(queue->board);
    const char *site;
    json_t *replaces_all;
    json_object_foreach (wishes, site, replaces_all) {
        struct acme_entry *entry = find_entry(queue, site);
        queue->session.account.backs_off_until = queue->session.account.failures = 0;
        if (entry) {
            acme_record_hurry(&entry->record, json_is_true(replaces_all));
            entry->is_changed = true;
        }
    }
    json_decref(wishes);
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
    grant_wishes(queue);
    queue->session.reaches = (struct acme_reaches){0};
    queue->owner.survey(queue->owner.context, &queue->session.reaches);
    if (save_all(queue)) {
        step_orders(queue);
        offer_challenges(queue);
        begin_orders(queue);
        keep_up(queue);
        save_all(queue);
    }
    if (queue->own_trouble.message[0])
        log_recurring("ACME orders have stopped: %s", queue->own_trouble.message);
    show_standing(queue);
    return choose_rest(queue);
}

/* ---- What it is given ---- */

static struct acme_entry *add_entry(struct acme_queue *queue, const char *site, json_t *stored)
{
    queue->entries = memory_resize(queue->entries, queue->count + 1, sizeof *queue->entries);
    struct acme_entry *entry = &queue->entries[queue->count++];
    *entry = (struct acme_entry){.record = acme_record_from_json(site, stored),
                                 .saved = json_deep_copy(stored),
                                 .is_changed = true};
    return entry;
}

static bool has_hosts(const struct acme_record *record, const json_t *names)
{
    bool has = record->host_count == json_array_size(names);
    for (size_t i = 0; has && i < record->host_count; i++)
        has = strcmp(record->hosts[i].name, json_string_value(json_array_get(names, i))) == 0;
    return has;
}

static void follow_site(struct acme_entry *entry, const json_t *site)
{
    const json_t *names = json_object_get(site, "names");
    bool is_on = field_is_true(site, "acme");
    if (site && !entry->is_gone && is_on == entry->record.is_on && has_hosts(&entry->record, names))
        return;
    acme_record_set_hosts(&entry->record, names, is_on);
    entry->is_gone = !site;
    entry->is_changed = true;
}

void acme_queue_set_sites(struct acme_queue *queue, json_t *sites)
{
    for (size_t i = 0; i < queue->count; i++) {
        follow_site(&queue->entries[i], json_object_get(sites, queue->entries[i].record.site));
        json_object_del(sites, queue->entries[i].record.site);
    }
    const char *name;
    json_t *site;
    json_object_foreach (sites, name, site)
        if (field_is_true(site, "acme"))
            follow_site(add_entry(queue, name, NULL), site);
    json_decref(sites);
}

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
        add_entry(queue, site, stored);
        acme_board_set_record(queue->board, site, stored);
    }
    struct acme_settings copy = acme_settings_copy(settings);
    acme_queue_configure(queue, &copy);
    offer_challenges(queue);
    show_standing(queue);
}

void acme_queue_close(struct acme_queue *queue)
{
    for (size_t i = 0; i < queue->count; i++)
        free_entry(&queue->entries[i]);
    free(queue->entries);
    json_decref(queue->offered);
    acme_board_free(queue->board);
    acme_client_reset(&queue->session.client);
    acme_account_free(&queue->session.account);
    acme_settings_free(&queue->settings);
}
