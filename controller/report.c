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

/* What is kept of a report's problems and unreachable peers. */
enum {
    LONGEST_KIND = 64,
    LONGEST_PROBLEM = 1024
};

/* A report, and the wall time at which it came, before any wait for the database. */
struct arrival {
    const struct caller *caller;
    const json_t *report;
    int64_t time;
    bool is_first;            /* of this surrogate, since the controller started */
    const json_t *new_demand; /* its rows, once they are known to be no repetition */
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

static void record_rtts(struct transaction *transaction, const char *surrogate, json_t *rtts)
{
    const char *target;
    json_t *milliseconds;
    json_object_foreach (rtts, target, milliseconds) {
        double time = fmin(json_number_value(milliseconds) * MILLISECOND, PLACEMENT_MAX_RTT);
        db_put_rtt(transaction, surrogate, target, llround(time));
    }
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
    arrival->new_demand = json_object_get(demand, "objects");
    catalogue_observe(transaction, surrogate, arrival->new_demand,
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

/* Ends the transaction. `row` is as above. */
static bool record(struct fleet *fleet, struct transaction *transaction, struct arrival *arrival,
                   const struct surrogate_row *row, struct error *error)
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
    if (changed.state || changed.push_ended)
        rollout_settle(fleet, transaction);

    if (!(changed.roster || pins_changed ? fleet_publish(fleet, transaction, error)
                                         : db_finish(transaction, error)))
        return false;
    if (!row)
        log_info("surrogate %s joined, with the peer address %s", surrogate, address);
    else if (changed.state)
        log_info("surrogate %s is %s", surrogate, field_text(report, "state"));
    return true;
}

static bool accept_whole(struct fleet *fleet, struct arrival *arrival, struct fault *fault)
{
    const char *surrogate = arrival->caller->surrogate;
    presence_begin_report(fleet, surrogate);
    struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
    struct surrogate_row *row = db_surrogate(transaction, surrogate);
    bool accepted = enrolment_require(transaction, arrival->caller, fault) &&
                    (row || db_surrogate_count(transaction) < ROSTER_MAX_MEMBERS ||
                     REFUSE(fault, FAULT_CONFLICT,
                            "the fleet has %d surrogates, which is the limit; remove one first",
                            ROSTER_MAX_MEMBERS));
    accepted = accepted ? record(fleet, transaction, arrival, row, &fault->error)
                        : fleet_abandon(transaction, fault);
    bool was_known = row != NULL;
    rows_free(row);
    /* One whose report the disk refuses is running all the same. */
    presence_end_report(fleet, surrogate, accepted || (was_known && fault->kind == FAULT_INTERNAL));
    return accepted;
}

/* A process that was replaced no longer speaks for the surrogate, but its clients were real. */
static bool accept_traffic(struct fleet *fleet, struct arrival *arrival, struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
    if (!enrolment_require(transaction, arrival->caller, fault))
        return fleet_abandon(transaction, fault);
    record_traffic(fleet, transaction, arrival, clock_wall());
    return db_finish(transaction, &fault->error);
}

bool report_accept(struct fleet *fleet, const struct caller *caller, const json_t *report,
                   struct fault *fault)
{
    struct arrival arrival = {caller, report, clock_wall(),
                              presence_of(fleet, caller->surrogate) == PRESENCE_UNKNOWN, NULL};
    enum claim_verdict verdict = claims_judge(fleet, caller->surrogate, report, fault);
    if (verdict == CLAIM_DUPLICATE)
        return false;
    bool accepted = verdict == CLAIM_HOLDS ? accept_whole(fleet, &arrival, fault)
                                           : accept_traffic(fleet, &arrival, fault);
    if (accepted && verdict == CLAIM_HOLDS)
        costs_note_status(fleet, caller->surrogate, report);
    if (accepted && arrival.new_demand)
        costs_note_demand(fleet, caller->surrogate, arrival.new_demand);
    if (field_is_set(report, "demand"))
        fleet->catalogue_grew = true;
    return accepted;
}
