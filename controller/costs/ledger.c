#include "controller/costs/ledger.h"

#include <math.h>
#include <stdlib.h>
#include <xxhash.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/plan/key.h"
#include "common/protocol/fleet.h"

#define CLEAR_CHANGE 0.2
#define RTT_NOISE_MS 3.0
#define LONGEST_RTT_MS 60e3

/* Counts are halved at so many requests for each member. Time alone changes nothing. */
#define RECENT_REQUESTS 20000.0

/* These keep a wrong report from upsetting the sums. */
#define MOST_COUNTED 1e9
#define LARGEST_SIZE (1024 * GIB)

bool ledger_differs_clearly(double a, double b, double noise)
{
    return fabs(a - b) > fmax(CLEAR_CHANGE * fmax(a, b), noise);
}

/* ---- Members ---- */

struct ledger_member *ledger_member_of(struct table_link *link)
{
    return CONTAINER_OF(link, struct ledger_member, link);
}

static uint64_t hash_name(const char *name)
{
    return XXH3_64bits(name, strlen(name));
}

struct ledger_member *ledger_find(const struct ledger *ledger, const char *name)
{
    for (struct table_link *link = table_find(&ledger->members, hash_name(name)); link;
         link = table_find_next(link))
        if (strcmp(ledger_member_of(link)->name, name) == 0)
            return ledger_member_of(link);
    return NULL;
}

static size_t take_slot(struct ledger *ledger)
{
    size_t slot = 0;
    while (slot < ledger->slot_count && ledger->is_slot_taken[slot])
        slot++;
    if (slot == ledger->slot_count)
        ledger->is_slot_taken = memory_resize(ledger->is_slot_taken, ++ledger->slot_count,
                                              sizeof *ledger->is_slot_taken);
    ledger->is_slot_taken[slot] = true;
    return slot;
}

static struct ledger_member *add_member(struct ledger *ledger, const char *name)
{
    struct ledger_member *member = memory_allocate(sizeof *member);
    *member = (struct ledger_member){
        .name = memory_copy_text(name), .slot = take_slot(ledger), .origin_rtt = -1};
    table_insert(&ledger->members, &member->link, hash_name(name));
    ledger->has_news = true;
    return member;
}

void ledger_remove(struct ledger *ledger, struct ledger_member *member)
{
    table_remove(&ledger->members, &member->link);
    table_each (link, &ledger->members)
        if (member->slot < ledger_member_of(link)->rtt_count)
            ledger_member_of(link)->peer_rtts[member->slot] = -1;
    ledger->is_slot_taken[member->slot] = false;
    ledger->has_news = true;
    free(member->peer_rtts);
    free(member->name);
    free(member);
}

/* ---- RTTs ---- */

double ledger_rtt(const struct ledger_member *from, const struct ledger_member *to)
{
    return to->slot < from->rtt_count ? from->peer_rtts[to->slot] : -1;
}

static void note_peer_rtt(struct ledger *ledger, struct ledger_member *member, const char *name,
                          double rtt)
{
    const struct ledger_member *peer = ledger_find(ledger, name);
    if (!peer || peer == member)
        return;
    double known = ledger_rtt(member, peer);
    if (known >= 0 && !ledger_differs_clearly(known, rtt, RTT_NOISE_MS))
        return;
    if (member->rtt_count < ledger->slot_count)
        member->peer_rtts =
            memory_resize(member->peer_rtts, ledger->slot_count, sizeof *member->peer_rtts);
    while (member->rtt_count < ledger->slot_count)
        member->peer_rtts[member->rtt_count++] = -1;
    member->peer_rtts[peer->slot] = rtt;
    ledger->has_news = true;
}

/* A report has all of a surrogate's RTTs, or none. */
static void note_rtts(struct ledger *ledger, struct ledger_member *member, json_t *rtts)
{
    double waited = 0;
    double weights = 0;
    size_t prefix = strlen(FLEET_ORIGIN_PREFIX);
    const char *target;
    json_t *number;
    json_object_foreach (rtts, target, number) {
        double rtt = fmin(json_number_value(number), LONGEST_RTT_MS);
        if (strncmp(target, FLEET_ORIGIN_PREFIX, prefix) != 0) {
            note_peer_rtt(ledger, member, target, rtt);
            continue;
        }
        /* All idle sites together count as one request at most. */
        double weight = json_number_value(json_object_get(ledger->site_requests, target + prefix)) +
                        1 / (double)json_object_size(rtts);
        waited += weight * rtt;
        weights += weight;
    }
    if (weights > 0 &&
        (member->origin_rtt < 0 ||
         ledger_differs_clearly(member->origin_rtt, waited / weights, RTT_NOISE_MS))) {
        member->origin_rtt = waited / weights;
        ledger->has_news = true;
    }
}

void ledger_note_status(struct ledger *ledger, const char *surrogate, const json_t *report)
{
    struct ledger_member *member = ledger_find(ledger, surrogate);
    if (!member)
        member = add_member(ledger, surrogate);
    member->held = (double)field_integer(report, "static_objects") +
                   (double)field_integer(report, "dynamic_objects");
    if (field_is_set(report, "bandwidth_bps"))
        member->bandwidth = json_number_value(json_object_get(report, "bandwidth_bps"));
    note_rtts(ledger, member, json_object_get(report, "rtt_ms"));
}

/* ---- Demand ---- */

static double requests_of(const json_t *row)
{
    return fmin((double)field_integer(row, "requests"), MOST_COUNTED);
}

/*
 * The tally takes requests to come in their order, but a batch has them by object. If the counts
 * decayed within one round of batches, the first rows would look like objects that nobody wants any
 * more. So a busy fleet counts as holding more than it does.
 */
static size_t count_held(const struct ledger *ledger)
{
    double held = 0;
    double round = 0;
    table_each (link, &ledger->members) {
        held += ledger_member_of(link)->held;
        round += ledger_member_of(link)->last_batch;
    }
    return (size_t)fmin(fmax(held, 2 * round), MOST_COUNTED);
}

static void count_for_site(struct ledger *ledger, const char *site, double requests)
{
    json_t *count = json_object_get(ledger->site_requests, site);
    if (count)
        json_real_set(count, json_real_value(count) + requests);
    else
        json_object_set_new(ledger->site_requests, site, json_real(requests));
    ledger->requests += requests;
}

static void halve_counts(struct ledger *ledger)
{
    ledger->requests /= 2;
    table_each (link, &ledger->members)
        ledger_member_of(link)->requests /= 2;
    const char *site;
    json_t *count;
    void *next;
    json_object_foreach_safe (ledger->site_requests, next, site, count) {
        json_real_set(count, json_real_value(count) / 2);
        if (json_real_value(count) < 0.25)
            json_object_del(ledger->site_requests, site);
    }
}

void ledger_note_demand(struct ledger *ledger, const char *surrogate, const json_t *rows)
{
    struct ledger_member *member = ledger_find(ledger, surrogate);
    if (!member)
        return;
    member->last_batch = 0;
    for (size_t i = 0; i < json_array_size(rows); i++)
        member->last_batch += requests_of(json_array_get(rows, i));
    member->requests += member->last_batch;
    size_t held = count_held(ledger);
    struct key key = {0};
    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i);
        const char *site = field_text(row, "site");
        int64_t size = field_integer(row, "size");
        if (strlen(site) > FLEET_MAX_NAME || requests_of(row) <= 0)
            continue;
        count_for_site(ledger, site, requests_of(row));
        key_assemble(&key, site, span_of(field_text(row, "host")),
                     span_of(field_text(row, "path")));
        if (field_is_set(row, "size") && size <= LARGEST_SIZE)
            popularity_count(&ledger->tally, key.hash, requests_of(row), size, held);
    }
    key_free(&key);
    while (ledger->requests > RECENT_REQUESTS * (double)ledger->members.count)
        halve_counts(ledger);
}
