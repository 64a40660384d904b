#include "common/acme/schedule.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/memory.h"

/*
 * Five attempts in the first hour, and one an hour for a day. Later ones are rare, since Let's
 * Encrypt stops serving a host after 1,152 failures in a row, and forgives one a day.
 */
int64_t acme_back_off(int64_t failures)
{
    static const int64_t first[] = {0, 15 * SECOND, MINUTE, 5 * MINUTE, 20 * MINUTE, 40 * MINUTE};
    return failures < (int64_t)COUNT_OF(first) ? first[failures]
           : failures < 30                     ? HOUR
           : failures < 150                    ? 6 * HOUR
                                               : DAY;
}

/* A wrong clock, or ARI, could otherwise have each new certificate replaced at once, for ever. */
int64_t acme_host_renews(const struct acme_record *record, const struct acme_host *host,
                         const char *directory)
{
    const struct acme_certificate *certificate = acme_record_certificate(record, host->name);
    if (!certificate || certificate->must_renew || strcmp(certificate->directory, directory) != 0)
        return 0;
    return certificate->haste < 2 ? certificate->renews
                                  : MAX(certificate->renews,
                                        certificate->obtained + acme_back_off(certificate->haste));
}

int64_t acme_host_may_order(const struct acme_host *host)
{
    int64_t limit = MAX(host->barred_until, host->failed_at[0] ? host->failed_at[0] + HOUR : 0);
    return host->prompt_tries ? limit : MAX(limit, host->backs_off_until);
}

/* The limits on a domain spare renewals. */
int64_t acme_host_due(const struct acme_record *record, const struct acme_host *host,
                      const struct acme_account *account)
{
    int64_t renews = acme_host_renews(record, host, account->directory);
    if (!renews && !acme_record_certificate(record, host->name))
        renews = acme_account_bar_on(account, host->name);
    return MAX(renews, acme_host_may_order(host));
}

static bool can_use(const struct acme_host *host, enum acme_method method,
                    const struct acme_reaches *reaches)
{
    return reaches->by_method[method].is_possible &&
           (method == ACME_DNS || !acme_is_wildcard(host->name));
}

static enum acme_method other_than(enum acme_method method)
{
    return method == ACME_HTTP ? ACME_DNS : ACME_HTTP;
}

bool acme_host_choose_method(const struct acme_host *host, const struct acme_reaches *reaches,
                             enum acme_method *method)
{
    *method = can_use(host, host->method, reaches) ? host->method : other_than(host->method);
    return can_use(host, *method, reaches);
}

/* ---- The hosts of an order ---- */

static enum acme_rank rank_of(const struct acme_record *record, const struct acme_host *host,
                              const struct acme_account *account,
                              const struct acme_reaches *reaches, int64_t now)
{
    if (acme_host_due(record, host, account) > now ||
        !acme_host_choose_method(host, reaches, &(enum acme_method){0}))
        return ACME_RANK_NONE;
    bool has_certificate = acme_record_certificate(record, host->name) != NULL;
    if (!host->prompt_tries && host->failures > (has_certificate ? ACME_HOURLY_FAILURES : 0))
        return ACME_RANK_FAILING;
    return has_certificate ? ACME_RANK_RENEWAL : ACME_RANK_NEW;
}

/* Let's Encrypt refuses a name beside a wildcard that covers it, and wildcards need our DNS. */
static bool go_together(const struct acme_host *a, const struct acme_host *b)
{
    return acme_is_wildcard(a->name) == acme_is_wildcard(b->name) &&
           a->is_suspect == b->is_suspect && a->batch == b->batch;
}

static bool precedes(const struct acme_host *a, enum acme_rank a_rank, const struct acme_host *b,
                     enum acme_rank b_rank)
{
    return a->is_suspect != b->is_suspect ? b->is_suspect : a_rank < b_rank;
}

enum acme_rank acme_choose_hosts(const struct acme_record *record,
                                 const struct acme_account *account,
                                 const struct acme_reaches *reaches, int64_t now,
                                 struct words *names)
{
    const struct acme_host *first = NULL;
    enum acme_rank best = ACME_RANK_NONE;
    for (size_t i = 0; record->is_on && i < record->host_count; i++) {
        const struct acme_host *host = &record->hosts[i];
        enum acme_rank rank = rank_of(record, host, account, reaches, now);
        if (rank != ACME_RANK_NONE && (!first || precedes(host, rank, first, best))) {
            first = host;
            best = rank;
        }
    }
    if (!first || !names)
        return best;
    size_t most = first->batch ? MIN((size_t)first->batch, (size_t)ACME_MAX_NAMES) : ACME_MAX_NAMES;
    for (const struct acme_host *host = record->hosts;
         host < record->hosts + record->host_count && names->count < most; host++)
        if (go_together(first, host) &&
            rank_of(record, host, account, reaches, now) != ACME_RANK_NONE)
            words_add(names, host->name);
    return best;
}

/* ---- Outcomes ---- */

static void back_off(struct acme_host *host, int64_t prompt_tries, int64_t now)
{
    host->failures++;
    host->prompt_tries = prompt_tries;
    host->backs_off_until = now + acme_back_off(host->failures);
    host->is_suspect = true;
    acme_failure_clear(&host->order_failure);
}

/* Nobody has said which method will work, so the first failure of one is followed by the other. */
void acme_host_fail_challenge(struct acme_host *host, enum acme_method method,
                              struct acme_failure failure, const struct acme_reaches *reaches,
                              int64_t now)
{
    bool has_other = can_use(host, other_than(method), reaches) && failure.cause != ACME_CAA;
    bool is_first = !host->failures || host->prompt_tries == ACME_METHOD_COUNT;
    back_off(host, has_other && is_first, now);
    host->method = has_other ? other_than(method) : method;
    acme_failure_clear(&host->challenge_failures[method]);
    if (!has_other)
        acme_failure_clear(&host->challenge_failures[other_than(method)]);
    host->challenge_failures[method] = failure;
    memmove(host->failed_at, host->failed_at + 1, sizeof host->failed_at - sizeof *host->failed_at);
    host->failed_at[ACME_HOURLY_FAILURES - 1] = now;
}

void acme_host_fail_order(struct acme_host *host, struct acme_failure failure, int64_t now)
{
    back_off(host, 0, now);
    host->order_failure = failure;
}

void acme_host_pass_challenge(struct acme_host *host, enum acme_method method)
{
    host->method = method;
    host->is_suspect = host->order_failure.cause != ACME_NO_CAUSE;
    if (!host->is_suspect && host->failures)
        host->prompt_tries = ACME_METHOD_COUNT;
    acme_failure_clear(&host->challenge_failures[ACME_HTTP]);
    acme_failure_clear(&host->challenge_failures[ACME_DNS]);
}

static void forgive(struct acme_host *host)
{
    acme_failure_clear(&host->order_failure);
    acme_host_pass_challenge(host, host->method);
    host->failures = host->prompt_tries = host->batch = 0;
    host->backs_off_until = host->barred_until = 0;
}

static int64_t count_haste(const struct acme_certificate *old, const struct acme_certificate *new)
{
    return old && !old->must_renew && strcmp(old->directory, new->directory) == 0 &&
                   new->obtained - old->obtained < (old->expires - old->starts) / 10
               ? old->haste + 1
               : 0;
}

void acme_record_succeed(struct acme_record *record, struct acme_certificate *certificate)
{
    certificate->haste =
        count_haste(acme_record_certificate(record, certificate->names.items[0]), certificate);
    for (size_t i = 0; i < certificate->names.count; i++)
        forgive(acme_record_host(record, certificate->names.items[i]));
    acme_record_add_certificate(record, certificate, true);
}

void acme_record_follow(struct acme_record *record, const char *directory)
{
    if (strcmp(record->directory, directory) == 0)
        return;
    free(record->directory);
    record->directory = memory_copy_text(directory);
    for (size_t i = 0; i < record->host_count; i++) {
        struct acme_host *host = &record->hosts[i];
        forgive(host);
        memset(host->failed_at, 0, sizeof host->failed_at);
    }
}

void acme_record_bound_waits(struct acme_record *record, int64_t now)
{
    for (size_t i = 0; i < record->host_count; i++) {
        struct acme_host *host = &record->hosts[i];
        host->backs_off_until = MIN(host->backs_off_until, now + acme_back_off(host->failures));
        if (host->barred_until > now + ACME_LONGEST_WAIT)
            host->barred_until = 0;
        for (size_t j = 0; j < ACME_HOURLY_FAILURES; j++)
            host->failed_at[j] = MIN(host->failed_at[j], now);
    }
    for (size_t i = 0; i < record->certificate_count; i++) {
        struct acme_certificate *certificate = &record->certificates[i];
        certificate->obtained = MIN(certificate->obtained, now);
        certificate->next_check = MIN(certificate->next_check, now + DAY);
    }
}

void acme_record_hurry(struct acme_record *record, bool replaces_all)
{
    for (size_t i = 0; i < record->host_count; i++)
        if (record->hosts[i].failures)
            record->hosts[i].prompt_tries = ACME_METHOD_COUNT;
    for (size_t i = 0; i < record->certificate_count; i++)
        record->certificates[i].must_renew |= replaces_all;
}
