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

struct origin_name {
    char text[sizeof FLEET_ORIGIN_PREFIX + FLEET_MAX_NAME];
};

static struct origin_name origin_of(const char *site)
{
    struct origin_name name;
    snprintf(name.text, sizeof name.text, FLEET_ORIGIN_PREFIX "%s", site);
    return name;
}

/* Each table has a row for each member. */
struct measurements {
    struct texts sites; /* that have objects */
    int64_t *to_peers;
    int64_t *to_origins;
};

static int64_t measured(struct rtt_rows rtts, const char *target)
{
    const struct rtt_row *found = rtts_find(rtts, target);
    return found ? found->time : UNMEASURED;
}

/* One member's rows at a time, since all of them would take ten times the tables. */
static struct measurements read_measurements(const struct roster *roster,
                                             struct transaction *transaction)
{
    struct texts sites = db_sites_with_objects(transaction);
    size_t count = roster->count;
    struct measurements all = {sites, memory_zeroed(count * count, sizeof *all.to_peers),
                               memory_zeroed(count * sites.count, sizeof *all.to_origins)};
    for (size_t i = 0; i < count; i++) {
        struct rtt_rows rtts = db_rtts(transaction, roster->members[i].name);
        for (size_t j = 0; j < count; j++)
            all.to_peers[i * count + j] = measured(rtts, roster->members[j].name);
        for (size_t j = 0; j < sites.count; j++)
            all.to_origins[i * sites.count + j] = measured(rtts, origin_of(sites.items[j]).text);
        rows_free(rtts.items);
    }
    return all;
}

static int64_t peer_rtt(struct topology *topology, const struct measurements *all, size_t from,
                        size_t to)
{
    size_t count = topology->roster.count;
    int64_t time = all->to_peers[from * count + to];
    if (time != UNMEASURED)
        return time;
    const struct member *asker = &topology->roster.members[from];
    const struct member *holder = &topology->roster.members[to];
    if (asker->state == MEMBER_UP && holder->state == MEMBER_UP)
        await_rtt(topology, asker->name, holder->name);
    time = all->to_peers[to * count + from];
    topology_warn(topology, "%s has not measured its RTT to %s; %s", asker->name, holder->name,
                  time == UNMEASURED ? "they count as out of each other's reach"
                                     : "the other direction stands in");
    return time == UNMEASURED ? PLACEMENT_MAX_RTT : time;
}

static void fill_peer_rtts(struct topology *topology, const struct measurements *all)
{
    size_t count = topology->roster.count;
    topology->rtt = memory_zeroed(count * count, sizeof *topology->rtt);
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j < count; j++)
            if (i != j)
                topology->rtt[i * count + j] = peer_rtt(topology, all, i, j);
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

static int64_t slowest_origin_rtt(struct topology *topology, const struct measurements *all,
                                  size_t site)
{
    struct origin_name origin = origin_of(all->sites.items[site]);
    int64_t slowest = UNMEASURED;
    for (size_t i = 0; i < topology->roster.count; i++) {
        const struct member *member = &topology->roster.members[i];
        int64_t time = all->to_origins[i * all->sites.count + site];
        if (time == UNMEASURED && member->state == MEMBER_UP && probes_origins(member))
            await_rtt(topology, member->name, origin.text);
        slowest = MAX(slowest, time);
    }
    return slowest;
}

/* One origin that nobody reaches must not keep the other sites from being placed. */
static void choose_sites(struct topology *topology, const struct measurements *all)
{
    topology->sites = json_object();
    for (size_t i = 0; i < all->sites.count; i++) {
        const char *site = all->sites.items[i];
        if (slowest_origin_rtt(topology, all, i) != UNMEASURED ||
            !all_probe_origins(&topology->roster)) {
            json_object_set_new(topology->sites, site,
                                json_integer((json_int_t)topology->site_count++));
            continue;
        }
        topology->sites_left_out++;
        topology_warn(topology,
                      "no surrogate has reached the origin of site %s, which was left out", site);
    }
}

static void fill_origin_column(struct topology *topology, const struct measurements *all,
                               size_t site, size_t column)
{
    struct origin_name origin = origin_of(all->sites.items[site]);
    int64_t slowest = slowest_origin_rtt(topology, all, site);
    int64_t stand_in = slowest == UNMEASURED ? ASSUMED_ORIGIN_RTT : slowest;
    for (size_t i = 0; i < topology->roster.count; i++) {
        const char *name = topology->roster.members[i].name;
        int64_t time = all->to_origins[i * all->sites.count + site];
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

    struct measurements all = read_measurements(roster, transaction);
    choose_sites(topology, &all);
    topology->origin_rtt =
        memory_zeroed(roster->count * topology->site_count, sizeof *topology->origin_rtt);
    for (size_t site = 0; site < all.sites.count; site++) {
        const json_t *column = json_object_get(topology->sites, all.sites.items[site]);
        if (column)
            fill_origin_column(topology, &all, site, (size_t)json_integer_value(column));
    }
    fill_peer_rtts(topology, &all);
    rows_free(all.sites.items);
    free(all.to_peers);
    free(all.to_origins);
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
