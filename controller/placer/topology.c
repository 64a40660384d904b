#include "controller/placer/topology.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "common/base/memory.h"
#include "common/cost/cost.h"
#include "common/protocol/fleet.h"
#include "controller/db/catalogue.h"
#include "controller/db/layouts.h"
#include "controller/db/placements.h"
#include "controller/db/surrogates.h"
#include "controller/members/losses.h"
#include "controller/placement/placement.h"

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

static int compare_rtts(const void *left, const void *right)
{
    const struct rtt_row *a = left;
    const struct rtt_row *b = right;
    int order = strcmp(a->asker, b->asker);
    return order ? order : strcmp(a->target, b->target);
}

static int64_t measured(struct rtt_rows rtts, const char *asker, const char *target)
{
    struct rtt_row key = {.asker = asker, .target = target};
    const struct rtt_row *found =
        rtts.count ? bsearch(&key, rtts.items, rtts.count, sizeof key, compare_rtts) : NULL;
    return found ? found->time : UNMEASURED;
}

static int64_t peer_rtt(struct topology *topology, struct rtt_rows rtts, const struct member *asker,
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

static void fill_peer_rtts(struct topology *topology, struct rtt_rows rtts)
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
    return !member->status->probes_off;
}

static bool all_probe_origins(const struct roster *roster)
{
    for (size_t i = 0; i < roster->count; i++)
        if (!probes_origins(&roster->members[i]))
            return false;
    return true;
}

static int64_t slowest_origin_rtt(struct topology *topology, struct rtt_rows rtts, const char *site)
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
                         struct rtt_rows rtts)
{
    struct texts names = db_sites_with_objects(transaction);
    topology->sites = json_object();
    for (size_t i = 0; i < names.count; i++) {
        const char *site = names.items[i];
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
    rows_free(names.items);
}

static void fill_origin_column(struct topology *topology, struct rtt_rows rtts, const char *site,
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

static double fleet_bandwidth(const struct roster *roster)
{
    double *estimates = memory_zeroed(roster->count, sizeof *estimates);
    for (size_t i = 0; i < roster->count; i++)
        estimates[i] = json_number_value(roster->members[i].status->bandwidth_bps);
    double bandwidth = cost_bandwidth(estimates, roster->count);
    free(estimates);
    return bandwidth;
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
        const struct member_status *status = roster->members[i].status;
        topology->capacity[i] = status->static_capacity.value;
        topology->total_capacity[i] = MAX(status->capacity.value, topology->capacity[i]);
    }

    struct rtt_rows rtts = db_rtts(transaction);
    choose_sites(topology, transaction, rtts);
    topology->origin_rtt =
        memory_zeroed(roster->count * topology->site_count, sizeof *topology->origin_rtt);
    const char *site;
    json_t *column;
    json_object_foreach (topology->sites, site, column)
        fill_origin_column(topology, rtts, site, (size_t)json_integer_value(column));
    fill_peer_rtts(topology, rtts);
    rows_free(rtts.items);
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
