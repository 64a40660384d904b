#include "controller/costs/costs.h"

#include <inttypes.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"
#include "common/cost/neighbourhood.h"
#include "controller/costs/ledger.h"
#include "controller/members/presence.h"

#define LEAST_SPACING (2 * SECOND)

/* In a large fleet some RTT has always changed, and every surrogate fetches each version. */
#define NEWS_SPACING_PER_MEMBER (100 * MILLISECOND)

/* A table has up to 512 KiB, and each surrogate fetches it. */
#define TABLE_SPACING_PER_MEMBER (20 * MILLISECOND)

/* ---- Publishing ---- */

static struct toll work_out_toll(const struct ledger *ledger, double origin_weight)
{
    double waited = 0;
    double weights = 0;
    table_each (link, &ledger->members) {
        const struct ledger_member *member = ledger_member_of(link);
        if (member->origin_rtt >= 0) {
            waited += (member->requests + 1) * member->origin_rtt * MILLISECOND;
            weights += member->requests + 1;
        }
    }
    return toll_make(origin_weight, weights > 0 ? waited / weights : COST_ASSUMED_ORIGIN_RTT,
                     ledger->tally.mean_size > 0 ? ledger->tally.mean_size : COST_ASSUMED_SIZE);
}

static double work_out_bandwidth(const struct ledger *ledger)
{
    double *estimates = memory_zeroed(ledger->members.count + 1, sizeof *estimates);
    size_t count = 0;
    table_each (link, &ledger->members)
        estimates[count++] = ledger_member_of(link)->bandwidth;
    double bandwidth = cost_bandwidth(estimates, count);
    free(estimates);
    return bandwidth;
}

/* For each request of the average member. */
static double traffic_of(const struct ledger *ledger, const struct ledger_member *member)
{
    return neighbourhood_traffic(member->requests,
                                 ledger->requests / (double)ledger->members.count);
}

static bool has_news(const struct ledger *ledger)
{
    table_each (link, &ledger->members) {
        const struct ledger_member *member = ledger_member_of(link);
        if (ledger_differs_clearly(member->published_traffic, traffic_of(ledger, member), 0))
            return true;
    }
    return ledger->has_news ||
           ledger_differs_clearly(ledger->bandwidth, work_out_bandwidth(ledger), 0) ||
           ledger_differs_clearly(ledger->toll.per_byte,
                                  work_out_toll(ledger, ledger->origin_weight).per_byte, 0);
}

static void set_popularity(struct ledger *ledger, const char *base64)
{
    struct buffer end = {0};
    buffer_format(&end, ",\"popularity\":\"%s\"}", base64);
    shared_text_release(ledger->popularity);
    ledger->popularity = shared_text_create(&end);
}

static void publish_popularity(struct ledger *ledger)
{
    struct buffer table = {0};
    popularity_publish(&ledger->tally, &table);
    char *text = memory_allocate(table.length / 3 * 4 + 1);
    EVP_EncodeBlock((unsigned char *)text, (const unsigned char *)table.data, (int)table.length);
    set_popularity(ledger, text);
    ledger->popularity_number++;
    free(text);
    buffer_free(&table);
}

static void publish(struct ledger *ledger, double origin_weight)
{
    ledger->origin_weight = origin_weight;
    ledger->toll = work_out_toll(ledger, origin_weight);
    ledger->bandwidth = work_out_bandwidth(ledger);
    table_each (link, &ledger->members)
        ledger_member_of(link)->published_traffic = traffic_of(ledger, ledger_member_of(link));
    ledger->has_news = false;
    ledger->published_at = clock_steady();
    ledger->number++;
}

static void publish_if_due(struct ledger *ledger, double origin_weight)
{
    size_t count = ledger->members.count;
    int64_t age = clock_steady() - ledger->published_at;
    bool has_table = age >= MAX(LEAST_SPACING, (int64_t)count * TABLE_SPACING_PER_MEMBER) &&
                     popularity_is_due(&ledger->tally, count);
    if (has_table)
        publish_popularity(ledger);
    if (has_table || origin_weight != ledger->origin_weight ||
        (age >= MAX(LEAST_SPACING, (int64_t)count * NEWS_SPACING_PER_MEMBER) && has_news(ledger)))
        publish(ledger, origin_weight);
}

bool costs_review(struct fleet *fleet, struct error *error)
{
    (void)error;
    struct ledger *ledger = fleet->ledger;
    pthread_mutex_lock(&ledger->lock);
    table_each (link, &ledger->members)
        if (presence_of(fleet, ledger_member_of(link)->name) != PRESENCE_HEARD)
            ledger_remove(ledger, ledger_member_of(link));
    publish_if_due(ledger, fleet->settings->origin_weight);
    pthread_mutex_unlock(&ledger->lock);
    return true;
}

/* ---- The document ---- */

static json_t *write_version(const struct ledger *ledger, int64_t number)
{
    return json_sprintf("%" PRIx64 "-%" PRId64, (uint64_t)ledger->run, number);
}

json_t *costs_version(struct fleet *fleet)
{
    struct ledger *ledger = fleet->ledger;
    pthread_mutex_lock(&ledger->lock);
    json_t *version = write_version(ledger, ledger->number);
    pthread_mutex_unlock(&ledger->lock);
    return version;
}

struct listed_member {
    const struct ledger_member *member;
    double rtt; /* from the surrogate that asks */
};

static int compare_distances(const void *left, const void *right)
{
    const struct listed_member *a = left, *b = right;
    if (a->rtt != b->rtt)
        return a->rtt < b->rtt ? -1 : 1;
    return strcmp(a->member->name, b->member->name);
}

static json_t *describe(const struct ledger_member *member, const struct listed_member *listed,
                        size_t count)
{
    json_t *rtts = json_array();
    for (size_t i = 0; i < count; i++) {
        double rtt = ledger_rtt(member, listed[i].member);
        json_array_append_new(rtts, rtt < 0 ? json_null() : json_real(rtt));
    }
    return json_pack("{ss sf so* so}", "name", member->name, "requests", member->requests,
                     "origin_rtt_ms", member->origin_rtt < 0 ? NULL : json_real(member->origin_rtt),
                     "rtt_ms", rtts);
}

/* The surrogate itself, and then its nearest peers. */
static json_t *list_members(const struct ledger *ledger, const char *surrogate)
{
    const struct ledger_member *own = ledger_find(ledger, surrogate);
    if (!own)
        return json_pack("[{ss}]", "name", surrogate);
    struct listed_member *listed = memory_zeroed(ledger->members.count, sizeof *listed);
    size_t count = 0;
    listed[count++].member = own;
    table_each (link, &ledger->members) {
        double rtt = ledger_rtt(own, ledger_member_of(link));
        if (rtt >= 0)
            listed[count++] = (struct listed_member){ledger_member_of(link), rtt};
    }
    qsort(listed + 1, count - 1, sizeof *listed, compare_distances);
    count = MIN(count, FLEET_COSTED_PEERS + 1);
    json_t *members = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(members, describe(listed[i].member, listed, count));
    free(listed);
    return members;
}

json_t *costs_for(struct fleet *fleet, const char *surrogate, const char *popularity_version,
                  struct shared_text **end)
{
    struct ledger *ledger = fleet->ledger;
    pthread_mutex_lock(&ledger->lock);
    json_t *latest = write_version(ledger, ledger->popularity_number);
    bool has_latest = strcmp(json_string_value(latest), popularity_version) == 0;
    // clang-format off
    json_t *costs = json_pack("{so sf s{sf sf} sf so so}",
        "version", write_version(ledger, ledger->number),
        "origin_weight", ledger->origin_weight,
        "toll",
            "per_byte_ms", ledger->toll.per_byte / MILLISECOND,
            "least_ms", ledger->toll.least / MILLISECOND,
        "bandwidth_bps", ledger->bandwidth,
        "members", list_members(ledger, surrogate),
        "popularity_version", latest);
    // clang-format on
    *end = has_latest ? NULL : shared_text_hold(ledger->popularity);
    pthread_mutex_unlock(&ledger->lock);
    return costs;
}

/* ---- Reports ---- */

void costs_note_status(struct fleet *fleet, const char *surrogate, const json_t *report)
{
    pthread_mutex_lock(&fleet->ledger->lock);
    ledger_note_status(fleet->ledger, surrogate, report);
    pthread_mutex_unlock(&fleet->ledger->lock);
}

void costs_note_demand(struct fleet *fleet, const char *surrogate, const json_t *rows)
{
    pthread_mutex_lock(&fleet->ledger->lock);
    ledger_note_demand(fleet->ledger, surrogate, rows);
    pthread_mutex_unlock(&fleet->ledger->lock);
}

/* ---- Starting and stopping ---- */

void costs_open(struct fleet *fleet)
{
    struct ledger *ledger = fleet->ledger = memory_zeroed(1, sizeof *ledger);
    pthread_mutex_init(&ledger->lock, NULL);
    ledger->site_requests = json_object();
    set_popularity(ledger, "");
    ledger->run = clock_wall();
    publish(ledger, fleet->settings->origin_weight);
}

void costs_close(struct fleet *fleet)
{
    struct ledger *ledger = fleet->ledger;
    table_each (link, &ledger->members)
        ledger_remove(ledger, ledger_member_of(link));
    table_free(&ledger->members, NULL);
    popularity_tally_free(&ledger->tally);
    json_decref(ledger->site_requests);
    shared_text_release(ledger->popularity);
    free(ledger->is_slot_taken);
    pthread_mutex_destroy(&ledger->lock);
    free(ledger);
}
