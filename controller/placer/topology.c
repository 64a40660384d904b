#include "controller/placer/topology.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"
#include "common/protocol/fleet.h"
#include "controller/core/fields.h"
#include "controller/db/catalogue.h"
#include "controller/db/layouts.h"
#include "controller/db/placements.h"
#include "controller/db/surrogates.h"
#include "controller/members/losses.h"
#include "controller/placement/placement.h"

#define UNMEASURED_BANDWIDTH 1e8
#define UNMEASURED INT64_C(-1)

/* For an origin that nobody probes or has fetched from: farther than most peers. */
#define ASSUMED_ORIGIN_RTT (100 * MILLISECOND)

enum {
    MAX_WARNINGS = 20
};

void topology_add_warning(struct topology *topology, json_t *sentence)
{
    if (json_array_size(topology->warnings) < MAX_WARNINGS)
        json_array_append(topology->warnings, sentence);
    json_decref(sentence);
}

static void await_rtt(struct topology *topology, const char *asker, const char *target)
{
    if (!*topology->awaited.message)
        error_set(&topology->awaited, "the RTT from %s to %s", asker, target);
}

static void choose_members(struct topology *topology, const struct fleet *fleet,
                           struct transaction *transaction, bool keep_down)
{
    struct roster *roster = &topology->roster;
    int64_t layout = db_applied_placement(transaction).layout;
    size_t kept = 0;
    for (size_t i = 0; i < roster->count; i++) {
        const struct member *member = &roster->members[i];
        if (member->state == MEMBER_DOWN && !member->absent)
            error_set(&topology->awaited, "a report from %s", member->name);
        if (member->state == MEMBER_UP ||
            (keep_down && !losses_include(fleet, member) &&
             db_layout_has_surrogate(transaction, layout, member->name)))
            roster->members[kept++] = *member;
        else
            topology_warn(topology, "%s is not up, and was left out", member->name);
    }
    roster->count = kept;
    if (kept == 0 && !*topology->awaited.message)
        error_set(&topology->awaited, "a surrogate to come up");
}

static int64_t measured(const json_t *rtts, const char *asker, const char *target)
{
    const json_t *time = json_object_get(json_object_get(rtts, asker), target);
    return time ? llround(json_number_value(time) * MILLISECOND) : UNMEASURED;
}

static int64_t peer_rtt(struct topology *topology, const json_t *rtts, const struct member *asker,
                        const struct member *holder)
{
    int64_t time = measured(rtts, asker->name, holder->name);
    if (time != UNMEASURED)
        return time;
    if (asker->state == MEMBER_UP && holder->state == MEMBER_UP)
        await_rtt(topology, asker->name, holder->name);
    time = measured(rtts, holder->name, asker->name);
    topology_warn(topology, "%s has not measured its RTT to %s; %s", asker->name, holder->name,
                  time == UNMEASURED ? "they count as out of each other's reach"
                                     : "the other direction stands in");
    return time == UNMEASURED ? PLACEMENT_MAX_RTT : time;
}

static void fill_peer_rtts(struct topology *topology, const json_t *rtts)
{
    const struct member *members = topology->roster.members;
    size_t count = topology->roster.count;
    topology->rtt = memory_zeroed(count * count, sizeof *topology->rtt);
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j < count; j++)
            if (i != j)
                topology->rtt[i * count + j] = peer_rtt(topology, rtts, &members[i], &members[j]);
}

struct origin_name {
    char text[sizeof FLEET_ORIGIN_PREFIX + FLEET_MAX_NAME];
};

static struct origin_name origin_of(const char *site)
{
    struct origin_name name;
    snprintf(name.text, sizeof name.text, FLEET_ORIGIN_PREFIX "%s", site);
    return name;
}

/* One that does not may never have an RTT, so nothing waits for it. */
static bool probes_origins(const struct member *member)
{
    return !field_is_true(member->status, "probes_off");
}

static bool all_probe_origins(const struct roster *roster)
{
    for (size_t i = 0; i < roster->count; i++)
        if (!probes_origins(&roster->members[i]))
            return false;
    return true;
}

static int64_t slowest_origin_rtt(struct topology *topology, const json_t *rtts, const char *site)
{
    struct origin_name origin = origin_of(site);
    int64_t slowest = UNMEASURED;
    for (size_t i = 0; i < topology->roster.count; i++) {
        const struct member *member = &topology->roster.members[i];
        int64_t time = measured(rtts, member->name, origin.text);
        if (time == UNMEASURED && member->state == MEMBER_UP && probes_origins(member))
            await_rtt(topology, member->name, origin.text);
        slowest = MAX(slowest, time);
    }
    return slowest;
}

/* One origin that nobody reaches must not keep the other sites from being placed. */
static void choose_sites(struct topology *topology, struct transaction *transaction,
                         const json_t *rtts)
{
    json_t *names = db_sites_with_objects(transaction);
    topology->sites = json_object();
    for (size_t i = 0; i < json_array_size(names); i++) {
        const char *site = json_string_value(json_array_get(names, i));
        if (slowest_origin_rtt(topology, rtts, site) != UNMEASURED ||
            !all_probe_origins(&topology->roster)) {
            json_object_set_new(topology->sites, site,
                                json_integer((json_int_t)topology->site_count++));
            continue;
        }
        topology->sites_left_out++;
        topology_warn(topology,
                      "no surrogate has reached the origin of site %s, which was left out", site);
    }
    json_decref(names);
}

static void fill_origin_column(struct topology *topology, const json_t *rtts, const char *site,
                               size_t column)
{
    struct origin_name origin = origin_of(site);
    int64_t slowest = slowest_origin_rtt(topology, rtts, site);
    int64_t stand_in = slowest == UNMEASURED ? ASSUMED_ORIGIN_RTT : slowest;
    for (size_t i = 0; i < topology->roster.count; i++) {
        const char *name = topology->roster.members[i].name;
        int64_t time = measured(rtts, name, origin.text);
        if (time == UNMEASURED)
            topology_warn(
                topology, "%s has not measured its RTT to %s; %s stands in", name, origin.text,
                slowest == UNMEASURED ? units_format_time(stand_in).text : "the fleet's slowest");
        topology->origin_rtt[i * topology->site_count + column] =
            time == UNMEASURED ? stand_in : time;
    }
}

static int compare_numbers(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

/* The median, since one surrogate beside its origin would drag a mean far up. */
static double fleet_bandwidth(const struct roster *roster)
{
    double *estimates = memory_zeroed(roster->count, sizeof *estimates);
    size_t count = 0;
    for (size_t i = 0; i < roster->count; i++) {
        double estimate = field_number(roster->members[i].status, "bandwidth_bps");
        if (estimate >= 1)
            estimates[count++] = estimate;
    }
    qsort(estimates, count, sizeof *estimates, compare_numbers);
    double median =
        count ? (estimates[(count - 1) / 2] + estimates[count / 2]) / 2 : UNMEASURED_BANDWIDTH;
    free(estimates);
    return median;
}

void topology_load(struct topology *topology, struct fleet *fleet, struct transaction *transaction,
                   bool keep_down)
{
    *topology = (struct topology){.warnings = json_array()};
    struct roster *roster = &topology->roster;
    roster_load(roster, fleet, transaction);
    choose_members(topology, fleet, transaction, keep_down);
    topology->bandwidth = fleet_bandwidth(roster);
    topology->capacity = memory_zeroed(roster->count, sizeof *topology->capacity);
    topology->total_capacity = memory_zeroed(roster->count, sizeof *topology->total_capacity);
    for (size_t i = 0; i < roster->count; i++) {
        const json_t *status = roster->members[i].status;
        topology->capacity[i] = field_integer(status, "static_capacity");
        topology->total_capacity[i] = MAX(field_integer(status, "capacity"), topology->capacity[i]);
    }

    json_t *rtts = db_rtts(transaction);
    choose_sites(topology, transaction, rtts);
    topology->origin_rtt =
        memory_zeroed(roster->count * topology->site_count, sizeof *topology->origin_rtt);
    const char *site;
    json_t *column;
    json_object_foreach (topology->sites, site, column)
        fill_origin_column(topology, rtts, site, (size_t)json_integer_value(column));
    fill_peer_rtts(topology, rtts);
    json_decref(rtts);
}

void topology_free(struct topology *topology)
{
    roster_free(&topology->roster);
    json_decref(topology->sites);
    json_decref(topology->warnings);
    free(topology->capacity);
    free(topology->total_capacity);
    free(topology->rtt);
    free(topology->origin_rtt);
    *topology = (struct topology){0};
}
