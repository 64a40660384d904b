#include "controller/report.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/protocol/fleet.h"
#include "controller/catalogue/catalogue.h"
#include "controller/core/view.h"
#include "controller/costs/costs.h"
#include "controller/db/pins.h"
#include "controller/db/surrogates.h"
#include "controller/members/ca_offer.h"
#include "controller/members/claims.h"
#include "controller/members/enrolment.h"
#include "controller/members/presence.h"
#include "controller/members/roster.h"
#include "controller/placement/placement.h"
#include "controller/push/feedback.h"
#include "controller/push/rollout.h"
#include "controller/usage/accounts.h"

/* The gap keeps a skew near the limit from being logged again and again. */
enum {
    NOTABLE_SKEW_MS = 5000,
    MENDED_SKEW_MS = 1000
};

/* In a report with more RTTs, one that has changed by less than this share of it is not stored. */
#define MOST_EXACT_RTTS 100
#define RTT_NOISE 0.05

/* What is kept of a report's problems and unreachable peers. */
enum {
    LONGEST_KIND = 64,
    LONGEST_PROBLEM = 1024
};

/* What came of writing a report, if its transaction commits. */
struct outcome {
    bool is_refused;
    struct fault refusal;
    bool was_known;
    bool changes_state;
    bool may_settle_push;
    bool is_news;             /* for the other surrogates */
    const json_t *new_demand; /* its rows, if they are no repetition */
};

/* A report, and the wall time at which it came, before any wait for the database. */
struct arrival {
    const struct caller *caller;
    const json_t *report;
    int64_t time;
    bool is_first; /* of this surrogate, since the controller started */

    /* A process that was replaced no longer speaks for the surrogate, but its clients were real. */
    bool speaks_for_surrogate;
    struct queued_write write;
    struct outcome outcome;
};

/* It goes to every surrogate, so only what the schema has checked is taken. */
static json_t *extract_public(const json_t *reported)
{
    static const char *const kept[] = {"addresses", "port",     "tls_port",
                                       "quic_port", "latitude", "longitude"};
    json_t *known = json_object();
    for (size_t i = 0; i < COUNT_OF(kept); i++)
        if (field_is_set(reported, kept[i]))
            json_object_set(known, kept[i], json_object_get(reported, kept[i]));
    return known;
}

/*
 * If the two clocks agreed before the controller restarted, and the surrogate has run on, then it
 * is the controller that has started with a wrong time.
 */
static bool is_own_clock_wrong(const struct member_status *earlier, const struct arrival *arrival)
{
    if (strcmp(earlier->boot_id, field_text(arrival->report, "boot_id")) != 0)
        return false;
    return earlier->skew.is_controllers ||
           (arrival->is_first && earlier->skew.ms.is_set && !earlier->skew.is_notable);
}

static void measure_skew(json_t *status, const struct member_status *earlier,
                         const struct arrival *arrival)
{
    if (!field_is_set(arrival->report, "time"))
        return;
    int64_t skew = (field_integer(arrival->report, "time") - arrival->time) / MILLISECOND;
    bool logged = earlier->skew.is_notable;
    bool skewed = llabs(skew) > (logged ? MENDED_SKEW_MS : NOTABLE_SKEW_MS);
    json_object_set_new(status, "clock_skew_ms", json_integer(skew));
    json_object_set_new(status, "skewed", json_boolean(skewed));
    if (llabs(skew) > MINUTE / MILLISECOND && is_own_clock_wrong(earlier, arrival))
        json_object_set_new(status, "controller_skewed", json_true());
    if (skewed && !logged)
        log_warning("the clock of surrogate %s is %.1f s %s the controller's; set both by NTP",
                    arrival->caller->surrogate, (double)llabs(skew) / 1000,
                    skew > 0 ? "ahead of" : "behind");
}

/* What is past a limit is dropped, since refusing it would stop the surrogate's reports. */
static void extract_problems(json_t *status, const json_t *report)
{
    const json_t *reported = json_object_get(report, "problems");
    json_t *problems = json_array();
    for (size_t i = 0; i < MIN(json_array_size(reported), (size_t)MEMBER_MOST_PROBLEMS); i++) {
        const char *kind = field_text(json_array_get(reported, i), "kind");
        const char *text = field_text(json_array_get(reported, i), "text");
        if (strlen(kind) <= LONGEST_KIND && strlen(text) <= LONGEST_PROBLEM)
            json_array_append_new(problems, json_pack("{ss ss}", "kind", kind, "text", text));
    }
    json_t *unreachable = json_object();
    const char *peer;
    json_t *cause;
    json_object_foreach (json_object_get(report, "unreachable"), peer, cause)
        if (json_object_size(unreachable) < MEMBER_MOST_PROBLEMS &&
            strlen(peer) <= FLEET_MAX_NAME && json_is_string(cause) &&
            json_string_length(cause) <= LONGEST_PROBLEM)
            json_object_set(unreachable, peer, cause);
    json_object_set_new(status, "problems", problems);
    json_object_set_new(status, "unreachable", unreachable);
}

/* The part of a report that replaces the one before. */
static json_t *extract_status(const json_t *report, const struct member_status *earlier)
{
    static const char *const kept[] = {
        "boot_id",      "version",        "state",         "capacity",        "static_capacity",
        "static_bytes", "static_objects", "dynamic_bytes", "dynamic_objects", "bandwidth_bps",
        "manifest",     "load",           "probes_off",    "recent_requests",
    };
    json_t *status = json_object();
    /* A surrogate that has restarted has not measured it again yet. */
    if (earlier->bandwidth_bps)
        json_object_set(status, "bandwidth_bps", earlier->bandwidth_bps);
    for (size_t i = 0; i < COUNT_OF(kept); i++)
        if (field_is_set(report, kept[i]))
            json_object_set(status, kept[i], json_object_get(report, kept[i]));
    if (field_is_set(report, "public"))
        json_object_set_new(status, "public", extract_public(json_object_get(report, "public")));
    const json_t *challenges = json_object_get(report, "challenges");
    if (json_is_object(challenges))
        json_object_set_new(status, "challenges",
                            json_pack("{sI sb}", "offer",
                                      (json_int_t)field_integer(challenges, "offer"), "dns",
                                      field_is_true(challenges, "dns")));
    if (field_is_set(report, "trust"))
        json_object_set_new(status, "trust", ca_offer_extract(json_object_get(report, "trust")));
    extract_problems(status, report);
    return status;
}

/* N surrogates have N² RTTs, and noise changes each of them in every report that has it. */
static void record_rtts(struct transaction *transaction, const char *surrogate, json_t *rtts)
{
    struct rtt_rows stored = json_object_size(rtts) > MOST_EXACT_RTTS
                                 ? db_rtts(transaction, surrogate)
                                 : (struct rtt_rows){0};
    json_t *times = json_object();
    const char *target;
    json_t *milliseconds;
    json_object_foreach (rtts, target, milliseconds) {
        double time = fmin(json_number_value(milliseconds) * MILLISECOND, PLACEMENT_MAX_RTT);
        const struct rtt_row *earlier = rtts_find(stored, target);
        if (!earlier || fabs(time - (double)earlier->time) > RTT_NOISE * time)
            json_object_set_new(times, target, json_integer(llround(time)));
    }
    db_put_rtts(transaction, surrogate, times);
    json_decref(times);
    rows_free(stored.items);
}

static void record_traffic(const struct fleet *fleet, struct transaction *transaction,
                           struct arrival *arrival, int64_t now)
{
    const char *surrogate = arrival->caller->surrogate;
    const json_t *report = arrival->report;
    accounts_book(transaction, surrogate, json_object_get(report, "accounts"), now);
    const json_t *demand = json_object_get(report, "demand");
    if (!json_is_object(demand) ||
        !db_advance_batch(transaction, surrogate, field_text(report, "boot_id"),
                          field_integer(demand, "batch")))
        return;
    arrival->outcome.new_demand = json_object_get(demand, "objects");
    catalogue_observe(transaction, surrogate, arrival->outcome.new_demand,
                      (struct decay){now, fleet->settings->demand_half_life});
}

static bool differs(const json_t *now, const json_t *before)
{
    return now != before && !json_equal(now, before);
}

/* How a report differs from the one before. */
struct changes {
    bool roster;
    bool state;
    bool room;
    bool push_ended;
};

/* `row` is the surrogate as it was stored, or NULL if it is new. */
static struct changes compare(const struct surrogate_row *row, const char *address,
                              const struct member_status *status,
                              const struct member_status *earlier)
{
    return (struct changes){
        .roster = !row || strcmp(address, row->peer_address) != 0 ||
                  differs(status->public, earlier->public),
        .state = !row || status->state != earlier->state,
        .room = status->static_capacity.is_set != earlier->static_capacity.is_set ||
                status->static_capacity.value != earlier->static_capacity.value,
        .push_ended =
            status->push.pending == 0 && differs(status->push.reported, earlier->push.reported),
    };
}

/* `row` is as above. */
static void record(struct fleet *fleet, struct transaction *transaction, struct arrival *arrival,
                   const struct surrogate_row *row)
{
    const char *surrogate = arrival->caller->surrogate;
    const json_t *report = arrival->report;
    int64_t now = clock_wall();
    const char *address = field_text(report, "peer_address");
    struct member_status earlier = member_status_read(row ? row->status : NULL);
    json_t *document = extract_status(report, &earlier);
    measure_skew(document, &earlier, arrival);
    struct member_status status = member_status_read(document);
    struct changes changed = compare(row, address, &status, &earlier);

    db_put_surrogate(transaction, surrogate, address, now, document);
    if (status.skew.is_controllers)
        now = MIN(field_integer(report, "time"), END_OF_TIME - 1);
    record_rtts(transaction, surrogate, json_object_get(report, "rtt_ms"));
    record_traffic(fleet, transaction, arrival, now);
    bool pin_resized = feedback_apply(transaction, &status.push, &earlier.push, now);
    member_status_free(&status);
    member_status_free(&earlier);
    json_decref(document);
    /* Which pins a surrogate takes, and what they displace, follows from its room. */
    bool pins_changed = pin_resized || (changed.room && db_pin_count(transaction) > 0);
    if (pins_changed)
        manifest_renew(transaction);
    arrival->outcome.changes_state = changed.state;
    arrival->outcome.may_settle_push = changed.state || changed.push_ended;
    arrival->outcome.is_news = changed.roster || pins_changed;
}

static bool record_whole(struct fleet *fleet, struct transaction *transaction,
                         struct arrival *arrival, struct fault *fault)
{
    struct surrogate_row *row = db_surrogate(transaction, arrival->caller->surrogate);
    arrival->outcome.was_known = row != NULL;
    bool has_room = row || db_surrogate_count(transaction) < ROSTER_MAX_MEMBERS ||
                    REFUSE(fault, FAULT_CONFLICT,
                           "the fleet has %d surrogates, which is the limit; remove one first",
                           ROSTER_MAX_MEMBERS);
    if (has_room)
        record(fleet, transaction, arrival, row);
    rows_free(row);
    return has_room;
}

static struct arrival *arrival_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct arrival, write.link);
}

/* A report that is refused has written nothing. */
static void write_report(struct fleet *fleet, struct transaction *transaction,
                         struct queued_write *write)
{
    struct arrival *arrival = arrival_of(&write->link);
    struct outcome *outcome = &arrival->outcome;
    *outcome = (struct outcome){.was_known = outcome->was_known};
    if (!enrolment_require_and_learn(fleet, transaction, arrival->caller, &outcome->refusal))
        outcome->is_refused = true;
    else if (arrival->speaks_for_surrogate)
        outcome->is_refused = !record_whole(fleet, transaction, arrival, &outcome->refusal);
    else
        record_traffic(fleet, transaction, arrival, clock_wall());
}

static bool commit_reports(struct fleet *fleet, struct transaction *transaction,
                           const struct list *writes, struct error *error)
{
    bool may_settle_push = false;
    bool is_news = false;
    list_each (link, writes) {
        may_settle_push |= arrival_of(link)->outcome.may_settle_push;
        is_news |= arrival_of(link)->outcome.is_news;
        if (arrival_of(link)->outcome.is_news)
            fleet_touch(fleet, TOUCH_MEMBER, arrival_of(link)->caller->surrogate);
    }
    if (may_settle_push)
        rollout_settle(fleet, transaction);
    return is_news ? fleet_publish_touched(fleet, transaction, error)
                   : db_finish(transaction, error);
}

/* Reports share the pages that they change, so a few large transactions write far fewer. */
const struct write_kind report_writes = {write_report, commit_reports, .spacing = 100};

/* NULL if it is refused. */
static struct arrival *arrive(struct fleet *fleet, const struct caller *caller,
                              const json_t *report, struct waiter *waiter, struct fault *fault)
{
    int64_t now = clock_wall();
    bool is_first = presence_of(fleet, caller->surrogate) == PRESENCE_UNKNOWN;
    enum claim_verdict verdict = claims_judge(fleet, caller->surrogate, report, fault);
    if (verdict == CLAIM_DUPLICATE)
        return NULL;
    struct arrival *arrival = memory_allocate(sizeof *arrival);
    *arrival = (struct arrival){caller,
                                report,
                                now,
                                is_first,
                                .speaks_for_surrogate = verdict == CLAIM_HOLDS,
                                .outcome.was_known = !is_first};
    if (arrival->speaks_for_surrogate)
        presence_begin_report(fleet, caller->surrogate);
    write_queue_add(fleet->reports, &arrival->write, waiter);
    return arrival;
}

static void note_accepted(struct fleet *fleet, const struct arrival *arrival)
{
    const char *surrogate = arrival->caller->surrogate;
    const json_t *report = arrival->report;
    if (arrival->speaks_for_surrogate) {
        if (!arrival->outcome.was_known)
            log_info("surrogate %s joined, with the peer address %s", surrogate,
                     field_text(report, "peer_address"));
        else if (arrival->outcome.changes_state)
            log_info("surrogate %s is %s", surrogate, field_text(report, "state"));
        costs_note_status(fleet, surrogate, report);
    }
    if (arrival->outcome.new_demand)
        costs_note_demand(fleet, surrogate, arrival->outcome.new_demand);
}

static bool conclude(struct fleet *fleet, const struct arrival *arrival, struct fault *fault)
{
    const struct outcome *outcome = &arrival->outcome;
    bool is_committed = arrival->write.is_committed;
    bool accepted = is_committed && !outcome->is_refused;
    if (!accepted)
        *fault =
            is_committed ? outcome->refusal : (struct fault){FAULT_INTERNAL, arrival->write.error};
    /* One whose report the disk refuses is running all the same. */
    if (arrival->speaks_for_surrogate)
        presence_end_report(fleet, arrival->caller->surrogate,
                            accepted || (outcome->was_known && !is_committed));
    if (accepted)
        note_accepted(fleet, arrival);
    if (field_is_set(arrival->report, "demand"))
        fleet->catalogue_grew = true;
    return accepted;
}

bool report_accept(struct fleet *fleet, const struct caller *caller, const json_t *report,
                   struct waiter *waiter, struct fault *fault)
{
    if (!waiter->progress)
        waiter->progress = arrive(fleet, caller, report, waiter, fault);
    struct arrival *arrival = waiter->progress;
    if (!arrival || !write_queue_await(fleet->reports, &arrival->write))
        return false;
    bool accepted = conclude(fleet, arrival, fault);
    free(arrival);
    return accepted;
}
