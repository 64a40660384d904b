#include "controller/sim/outlook.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"

struct viewpoint {
    const struct outlook *outlook;
    uint32_t surrogate;
    struct neighbourhood neighbourhood;
    double requests;
    double origin_rtt; /* the mean over the fleet's requests */
};

static int compare_peers(const void *left, const void *right)
{
    const struct peer_distance *a = left, *b = right;
    if (a->rtt != b->rtt)
        return a->rtt < b->rtt ? -1 : 1;
    return (a->surrogate > b->surrogate) - (a->surrogate < b->surrogate);
}

static struct peer_distance *list_peers(const struct placement_problem *problem)
{
    size_t count = problem->surrogate_count;
    struct peer_distance *peers = memory_zeroed(count * count, sizeof *peers);
    for (uint32_t i = 0; i < count; i++) {
        for (uint32_t j = 0; j < count; j++)
            peers[i * count + j] =
                (struct peer_distance){j, i == j ? -1 : problem->rtt[i * count + j]};
        qsort(peers + i * count, count, sizeof *peers, compare_peers);
    }
    return peers;
}

static void survey(struct outlook *outlook, struct viewpoint *own)
{
    const struct placement_problem *problem = outlook->problem;
    size_t count = problem->surrogate_count;
    const struct peer_distance *peers = outlook->peers + own->surrogate * count;
    struct neighbourhood *neighbourhood = &own->neighbourhood;
    neighbourhood->count = outlook->cooperates ? MIN(count, NEIGHBOURHOOD_MOST) : 1;
    neighbourhood->toll = outlook->toll;
    neighbourhood->bandwidth = problem->bandwidth;
    for (size_t i = 0; i < neighbourhood->count; i++) {
        const struct viewpoint *other = &outlook->viewpoints[peers[i].surrogate];
        struct neighbour *member = &neighbourhood->members[i];
        member->traffic = neighbourhood_traffic(other->requests, own->requests);
        member->origin_rtt = (float)other->origin_rtt;
        for (size_t j = 0; j < neighbourhood->count; j++)
            member->rtt[j] = (float)problem->rtt[peers[i].surrogate * count + peers[j].surrogate];
    }
}

static void publish(struct outlook *outlook)
{
    const struct placement_problem *problem = outlook->problem;
    double waited = 0;
    double requests = 0;
    for (size_t i = 0; i < problem->surrogate_count; i++) {
        struct viewpoint *viewpoint = &outlook->viewpoints[i];
        double own_waited = 0;
        double weights = 0;
        for (size_t origin = 0; origin < problem->origin_count; origin++) {
            double weight = outlook->requests[origin] + 1;
            own_waited += weight * (double)problem->origin_rtt[i * problem->origin_count + origin];
            weights += weight;
        }
        viewpoint->origin_rtt = own_waited / weights;
        waited += (viewpoint->requests + 1) * viewpoint->origin_rtt;
        requests += viewpoint->requests + 1;
    }
    outlook->toll =
        toll_make(outlook->origin_weight, waited / requests,
                  outlook->tally.mean_size > 0 ? outlook->tally.mean_size : COST_ASSUMED_SIZE);
    for (size_t i = 0; i < problem->surrogate_count; i++)
        survey(outlook, &outlook->viewpoints[i]);

    struct buffer table = {0};
    popularity_publish(&outlook->tally, &table);
    popularity_free(&outlook->popularity);
    popularity_read(buffer_span(&table), &outlook->popularity);
    buffer_free(&table);
}

void outlook_start(struct outlook *outlook)
{
    const struct placement_problem *problem = outlook->problem;
    outlook->peers = list_peers(problem);
    outlook->requests = memory_zeroed(problem->origin_count, sizeof *outlook->requests);
    outlook->viewpoints = memory_zeroed(problem->surrogate_count, sizeof *outlook->viewpoints);
    for (uint32_t i = 0; i < problem->surrogate_count; i++)
        outlook->viewpoints[i] = (struct viewpoint){outlook, .surrogate = i};
    publish(outlook);
}

void outlook_free(struct outlook *outlook)
{
    free(outlook->peers);
    free(outlook->requests);
    free(outlook->viewpoints);
    popularity_tally_free(&outlook->tally);
    popularity_free(&outlook->popularity);
}

static struct appraisal appraise(void *context, uint64_t key, const struct policy_node *node,
                                 int64_t footprint)
{
    (void)footprint;
    const struct viewpoint *viewpoint = context;
    const struct outlook *outlook = viewpoint->outlook;
    const struct stores *stores = outlook->stores;
    uint32_t object = node ? stores_object_of(stores, node) : stores->offered;
    const struct peer_distance *peers = outlook->peers + viewpoint->surrogate * stores->count;
    const struct copy *copies = stores_copy(stores, object, 0);
    uint32_t holders = 0;
    for (size_t i = 1; i < viewpoint->neighbourhood.count; i++)
        holders |= (uint32_t)copies[peers[i].surrogate].is_held << i;
    return (struct appraisal){
        neighbourhood_saving(&viewpoint->neighbourhood, holders, outlook->sizes[object]),
        popularity_find(&outlook->popularity, key),
    };
}

struct policy_appraiser outlook_appraiser(struct outlook *outlook, uint32_t surrogate)
{
    return (struct policy_appraiser){appraise, &outlook->viewpoints[surrogate]};
}

void outlook_count(struct outlook *outlook, uint32_t surrogate, uint32_t origin,
                   struct stored stored)
{
    outlook->viewpoints[surrogate].requests++;
    outlook->requests[origin]++;
    popularity_count(&outlook->tally, stored.key, 1, outlook->sizes[stored.object],
                     outlook->stores->held);
    if (popularity_is_due(&outlook->tally, outlook->stores->count))
        publish(outlook);
}
