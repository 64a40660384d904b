#include "surrogated/routing/choose.h"

#include <math.h>
#include <sys/param.h>
#include <xxhash.h>

#define EARTH_RADIUS_KM 6371.0

/* About as near as the nearest: further by at most the larger of these. 100 km is 1 ms of RTT. */
#define SLACK_KM 100.0
#define SLACK_SHARE 0.1

#define NOBODY SIZE_MAX

/* Clients of one block go together, since resolvers tell no more of an address than that. */
enum {
    V4_BLOCK = NETWORK_V4_OFFSET + 24,
    V6_BLOCK = 48,
};

/* From best to worst. */
enum fitness {
    HEALTHY,
    DRAINING,
    SILENT,
    UNABLE,
};

struct search {
    const struct choose_from *from;
    enum router_need need;
    enum fitness fitness; /* the best there is: only those who have it take part */
    bool heeds_shedding;
    struct network block;
    const struct route_rule *rule; /* or NULL */
    bool is_located;
    struct point point;
    int scope;
};

static bool can_meet(const struct route_member *member, enum router_need need)
{
    if (need == ROUTER_IPV4 || need == ROUTER_IPV6)
        return public_face_has_family(&member->face, need == ROUTER_IPV4 ? AF_INET : AF_INET6);
    return member->label[0] && (need == ROUTER_HTTPS ? member->face.tls_port : member->face.port);
}

static enum fitness fitness_of(const struct choose_from *from, size_t index, enum router_need need)
{
    const struct route_member *member = &from->table->members[index];
    if (!can_meet(member, need))
        return UNABLE;
    return !from->health[index]->answers ? SILENT : member->draining ? DRAINING : HEALTHY;
}

static enum fitness best_fitness(const struct choose_from *from, enum router_need need)
{
    enum fitness best = UNABLE;
    for (size_t i = 0; best != HEALTHY && i < from->table->member_count; i++) {
        enum fitness fitness = fitness_of(from, i, need);
        best = MIN(best, fitness);
    }
    return best;
}

static uint64_t hash_block(const struct search *search, uint64_t seed)
{
    return XXH3_64bits_withSeed(search->block.bytes, sizeof search->block.bytes, seed);
}

/* The seed is not that of the rendezvous, whose winners all have high hashes. */
static bool sheds(const struct search *search, size_t index)
{
    uint64_t hash = hash_block(search, ~search->from->table->members[index].hash);
    return (double)(hash >> 11) * 0x1p-53 < search->from->health[index]->shed;
}

static bool takes_part(const struct search *search, size_t index)
{
    return fitness_of(search->from, index, search->need) == search->fitness &&
           !(search->heeds_shedding && sheds(search, index));
}

/* The cosine of the angle between the client and the member; below -1 if that is unknown. */
static double closeness(const struct search *search, size_t index)
{
    const struct route_member *member = &search->from->table->members[index];
    if (!search->is_located || !member->face.is_located)
        return -INFINITY;
    struct point a = search->point;
    struct point b = member->point;
    return fmin(fmax(a.x * b.x + a.y * b.y + a.z * b.z, -1), 1);
}

/* The closeness that it takes to be about as near as the nearest. */
static double least_closeness(const struct search *search)
{
    double nearest = -INFINITY;
    for (size_t i = 0; search->is_located && i < search->from->table->member_count; i++)
        if (closeness(search, i) > nearest && takes_part(search, i))
            nearest = closeness(search, i);
    if (nearest < -1)
        return nearest;
    double angle = acos(nearest);
    return cos(fmin(angle + fmax(SLACK_KM / EARTH_RADIUS_KM, angle * SLACK_SHARE), M_PI));
}

/* By rendezvous hashing, so that a surrogate that comes or goes moves only its own clients. */
static size_t pick_nearby(const struct search *search)
{
    const struct route_table *table = search->from->table;
    double least = least_closeness(search);
    size_t best = NOBODY;
    uint64_t highest = 0;
    for (size_t i = 0; i < table->member_count; i++) {
        if (closeness(search, i) < least || !takes_part(search, i))
            continue;
        uint64_t hash = hash_block(search, table->members[i].hash);
        if (hash >= highest) {
            highest = hash;
            best = i;
        }
    }
    return best;
}

static size_t pick(const struct search *search)
{
    for (size_t i = 0; search->rule && i < search->rule->count; i++)
        if (takes_part(search, search->rule->members[i]))
            return search->rule->members[i];
    return pick_nearby(search);
}

static void locate_client(struct search *search, const struct network *host)
{
    struct location location;
    int scope = 0;
    search->is_located =
        search->from->geo && geo_locate(search->from->geo, host, &location, &scope);
    search->scope = MAX(search->scope, scope);
    if (search->is_located)
        search->point = point_of(location);
    for (size_t i = 0; !search->is_located && search->rule && i < search->rule->count; i++) {
        const struct route_member *member = &search->from->table->members[search->rule->members[i]];
        search->is_located = member->face.is_located;
        search->point = member->point;
    }
}

static void study_client(struct search *search, const struct address *client)
{
    const struct route_table *table = search->from->table;
    struct network host = network_of(client);
    search->block = network_cut(&host, network_is_v4(&host) ? V4_BLOCK : V6_BLOCK);
    struct prefix_match match = prefix_map_find(&table->routing.cidrs, &host);
    search->rule = match.value == PREFIX_NONE ? NULL : &table->rules[match.value];
    search->scope = MAX(search->block.bits, match.scope);
    locate_client(search, &host);
}

static void describe(const struct search *search, size_t index, struct router_choice *choice)
{
    const struct route_member *member = &search->from->table->members[index];
    memcpy(choice->name, member->name, sizeof choice->name);
    memcpy(choice->label, member->label, sizeof choice->label);
    choice->port = search->need == ROUTER_HTTPS ? member->face.tls_port : member->face.port;
    memcpy(choice->addresses, member->face.addresses, sizeof choice->addresses);
    choice->address_count = member->face.address_count;
    choice->scope = search->scope;
}

bool choose_surrogate(const struct choose_from *from, const struct address *client,
                      enum router_need need, struct router_choice *choice)
{
    struct search search = {.from = from, .need = need, .fitness = best_fitness(from, need)};
    /* A client that gets no IPv6 address uses IPv4; one that gets a dead one tries that first. */
    if (search.fitness == UNABLE ||
        (need == ROUTER_IPV6 && best_fitness(from, ROUTER_IPV4) < search.fitness))
        return false;
    study_client(&search, client);
    size_t first = pick(&search);
    assert(first != NOBODY);
    search.heeds_shedding = true;
    size_t next = sheds(&search, first) ? pick(&search) : NOBODY;
    describe(&search, next == NOBODY ? first : next, choice);
    return true;
}
