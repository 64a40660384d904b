#include "common/acme/board.h"

#include <pthread.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/memory.h"

struct acme_board {
    pthread_mutex_t lock;
    struct acme_standing standing;
    struct acme_record *records; /* by site */
    size_t count;
    json_t *wishes;
    bool wishes_key;
};

struct acme_board *acme_board_create(void)
{
    struct acme_board *board = memory_zeroed(1, sizeof *board);
    pthread_mutex_init(&board->lock, NULL);
    board->wishes = json_object();
    return board;
}

void acme_board_free(struct acme_board *board)
{
    for (size_t i = 0; i < board->count; i++)
        acme_record_free(&board->records[i]);
    free(board->records);
    acme_account_free(&board->standing.account);
    json_decref(board->wishes);
    pthread_mutex_destroy(&board->lock);
    free(board);
}

/* The index that the site has, or would have. */
static size_t locate(const struct acme_board *board, const char *site)
{
    size_t low = 0;
    for (size_t high = board->count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (strcmp(board->records[middle].site, site) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static struct acme_record *find(const struct acme_board *board, const char *site)
{
    size_t index = locate(board, site);
    return index < board->count && strcmp(board->records[index].site, site) == 0
               ? &board->records[index]
               : NULL;
}

void acme_board_set_standing(struct acme_board *board, const struct acme_standing *standing,
                             const json_t *account)
{
    json_t *keyless = json_deep_copy(account);
    json_object_del(keyless, "key");
    json_object_del(keyless, "next_key");
    struct acme_account copy = acme_account_from_json(keyless);
    json_decref(keyless);
    copy.url = standing->account.url ? memory_copy_text(standing->account.url) : NULL;
    pthread_mutex_lock(&board->lock);
    acme_account_free(&board->standing.account);
    board->standing = *standing;
    board->standing.account = copy;
    board->standing.is_replacing_key |= board->wishes_key;
    pthread_mutex_unlock(&board->lock);
}

static void remove_record(struct acme_board *board, struct acme_record *record)
{
    acme_record_free(record);
    size_t later = --board->count - (size_t)(record - board->records);
    memmove(record, record + 1, later * sizeof *record);
}

static struct acme_record *add_record(struct acme_board *board, struct acme_record record)
{
    size_t index = locate(board, record.site);
    board->records = memory_resize(board->records, board->count + 1, sizeof record);
    struct acme_record *place = &board->records[index];
    memmove(place + 1, place, (board->count++ - index) * sizeof record);
    *place = record;
    return place;
}

void acme_board_set_record(struct acme_board *board, const char *site, const json_t *stored)
{
    pthread_mutex_lock(&board->lock);
    struct acme_record *record = find(board, site);
    if (record)
        remove_record(board, record);
    if (stored) {
        record = add_record(board, acme_record_from_json(site, stored));
        if (field_is_set(board->wishes, site))
            acme_record_hurry(record, field_is_true(board->wishes, site));
    }
    pthread_mutex_unlock(&board->lock);
}

json_t *acme_board_take_wishes(struct acme_board *board)
{
    pthread_mutex_lock(&board->lock);
    json_t *wishes = board->wishes;
    board->wishes = json_object();
    pthread_mutex_unlock(&board->lock);
    return wishes;
}

void acme_board_wish(struct acme_board *board, const char *site, bool replaces_all)
{
    pthread_mutex_lock(&board->lock);
    replaces_all |= field_is_true(board->wishes, site);
    json_object_set_new(board->wishes, site, json_boolean(replaces_all));
    struct acme_record *record = find(board, site);
    if (record)
        acme_record_hurry(record, replaces_all);
    board->standing.account.failures = board->standing.account.backs_off_until = 0;
    pthread_mutex_unlock(&board->lock);
}

bool acme_board_take_key_wish(struct acme_board *board)
{
    pthread_mutex_lock(&board->lock);
    bool wishes_key = board->wishes_key;
    board->wishes_key = false;
    pthread_mutex_unlock(&board->lock);
    return wishes_key;
}

void acme_board_wish_for_key(struct acme_board *board)
{
    pthread_mutex_lock(&board->lock);
    board->wishes_key = board->standing.is_replacing_key = true;
    pthread_mutex_unlock(&board->lock);
}

json_t *acme_board_describe_account(struct acme_board *board)
{
    pthread_mutex_lock(&board->lock);
    json_t *account = acme_describe_account(&board->standing);
    pthread_mutex_unlock(&board->lock);
    return account;
}

json_t *acme_board_describe(struct acme_board *board, const char *site, const json_t *wanted)
{
    bool is_on = field_is_true(wanted, "acme");
    pthread_mutex_lock(&board->lock);
    const struct acme_record *known = find(board, site);
    json_t *stored = known ? acme_record_to_json(known) : NULL;
    struct acme_record record = acme_record_from_json(site, stored);
    acme_record_set_hosts(&record, is_on || known ? json_object_get(wanted, "names") : NULL, is_on);
    json_t *description = acme_describe(&board->standing, &record, clock_wall());
    pthread_mutex_unlock(&board->lock);
    acme_record_free(&record);
    json_decref(stored);
    return description;
}

json_t *acme_board_describe_all(struct acme_board *board)
{
    json_t *list = json_array();
    pthread_mutex_lock(&board->lock);
    for (size_t i = 0; i < board->count; i++)
        json_array_append_new(list,
                              acme_describe(&board->standing, &board->records[i], clock_wall()));
    pthread_mutex_unlock(&board->lock);
    return list;
}

void acme_board_visit(struct acme_board *board, acme_visitor *visit, void *context)
{
    int64_t now = clock_wall();
    pthread_mutex_lock(&board->lock);
    for (size_t i = 0; i < board->count; i++) {
        const struct acme_record *record = &board->records[i];
        for (size_t j = 0; j < record->host_count; j++) {
            struct acme_verdict verdict =
                acme_judge(&board->standing, record, &record->hosts[j], now);
            visit(context, record->site, record->hosts[j].name, &verdict);
            free(verdict.text);
        }
    }
    pthread_mutex_unlock(&board->lock);
}

/* ---- Metrics ---- */

static void add_failing(void *metrics, const char *site, const char *host,
                        const struct acme_verdict *verdict)
{
    const char *cause = verdict->is_overdue ? "overdue" : acme_cause_names[verdict->cause];
    if (verdict->state != ACME_STATE_OFF)
        metrics_add(metrics, LABELS("site", site, "host", host, "cause", cause), *cause != '\0');
}

static void add_expiry(void *metrics, const char *site, const char *host,
                       const struct acme_verdict *verdict)
{
    if (verdict->certificate && verdict->state != ACME_STATE_OFF)
        metrics_add_time(metrics, LABELS("site", site, "host", host),
                         verdict->certificate->expires);
}

void acme_board_write_metrics(struct acme_board *board, struct metrics *metrics)
{
    metrics_begin(metrics, "acme_host_failing", "gauge",
                  "Whether a host cannot get or renew its certificate");
    acme_board_visit(board, add_failing, metrics);
    metrics_begin(metrics, "acme_host_expiry_timestamp_seconds", "gauge",
                  "When a host's certificate from ACME expires, since 1970");
    acme_board_visit(board, add_expiry, metrics);
    metrics_begin(metrics, "acme_orders_total", "counter", "ACME orders that have ended");
    pthread_mutex_lock(&board->lock);
    metrics_add(metrics, LABELS("outcome", "issued"), board->standing.issued);
    metrics_add(metrics, LABELS("outcome", "failed"), board->standing.failed);
    pthread_mutex_unlock(&board->lock);
}
