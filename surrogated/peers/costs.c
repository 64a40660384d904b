#include "surrogated/peers/costs.h"

#include <assert.h>
#include <math.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"

#define UNKNOWN (-1.0)

/* These keep every product of the figures within a float. */
#define MOST_REQUESTS 1e12
#define LONGEST_TIME HOUR

enum {
    ENTRY_LETTERS = POPULARITY_ENTRY_BYTES / 3 * 4 /* in base64 */
};

struct costs costs_assume(double origin_weight, double origin_rtt, double mean_size,
                          double bandwidth)
{
    origin_rtt = origin_rtt > 0 ? origin_rtt : COST_ASSUMED_ORIGIN_RTT;
    return (struct costs){
        .origin_weight = origin_weight,
        .toll = toll_make(origin_weight, origin_rtt, mean_size > 0 ? mean_size : COST_ASSUMED_SIZE),
        .bandwidth = bandwidth > 0 ? bandwidth : COST_ASSUMED_BANDWIDTH,
        .count = 1,
        .members = {{.origin_rtt = origin_rtt}},
    };
}

/* ---- Reading ---- */

static double read_figure(const json_t *number, double unit, double most)
{
    double figure = json_number_value(number);
    return json_is_number(number) && figure >= 0 ? fmin(figure * unit, most) : UNKNOWN;
}

static double read_time(const json_t *milliseconds)
{
    return read_figure(milliseconds, MILLISECOND, LONGEST_TIME);
}

static void read_member(const json_t *listing, struct costed_member *member)
{
    const char *name = json_string_value(json_object_get(listing, "name"));
    snprintf(member->name, sizeof member->name, "%s", name ? name : "");
    member->requests = fmax(read_figure(json_object_get(listing, "requests"), 1, MOST_REQUESTS), 0);
    member->origin_rtt = read_time(json_object_get(listing, "origin_rtt_ms"));
    for (size_t i = 0; i < COUNT_OF(member->rtt); i++)
        member->rtt[i] = read_time(json_array_get(json_object_get(listing, "rtt_ms"), i));
}

bool costs_read(const json_t *document, struct costs *costs)
{
    const json_t *toll = json_object_get(document, "toll");
    const json_t *members = json_object_get(document, "members");
    *costs = (struct costs){
        .origin_weight =
            read_figure(json_object_get(document, "origin_weight"), 1, COST_HIGHEST_WEIGHT),
        .toll = {read_time(json_object_get(toll, "per_byte_ms")),
                 read_time(json_object_get(toll, "least_ms"))},
        .bandwidth = json_number_value(json_object_get(document, "bandwidth_bps")),
        .count = MIN(json_array_size(members), COUNT_OF(costs->members)),
    };
    for (size_t i = 0; i < costs->count; i++)
        read_member(json_array_get(members, i), &costs->members[i]);
    if (costs->members[0].origin_rtt < 0)
        costs->members[0].origin_rtt = COST_ASSUMED_ORIGIN_RTT;
    return costs->count > 0 && costs->origin_weight >= 0 && costs->toll.per_byte >= 0 &&
           costs->toll.least >= 0 && costs->bandwidth >= 1;
}

bool costs_read_popularity(const json_t *document, struct popularity *table)
{
    const json_t *text = json_object_get(document, "popularity");
    size_t length = json_string_length(text);
    if (!json_is_string(text) || length % ENTRY_LETTERS ||
        length / ENTRY_LETTERS > POPULARITY_MOST_OBJECTS)
        return false;
    char *bytes = memory_allocate(length + 1);
    int count = EVP_DecodeBlock((unsigned char *)bytes,
                                (const unsigned char *)json_string_value(text), (int)length);
    bool is_valid = count >= 0 && popularity_read((struct span){bytes, (size_t)count}, table);
    free(bytes);
    return is_valid;
}

/* ---- The neighbourhood ---- */

/* 0 if the costs do not list that peer. */
static size_t place_of(const struct costs *costs, const char *name)
{
    for (size_t i = 1; i < costs->count; i++)
        if (strcmp(costs->members[i].name, name) == 0)
            return i;
    return 0;
}

/* The guess is midway between the least and the most that the two peers can be apart. */
static double rtt_between(const struct costs *costs, const struct nearby_peer *peers,
                          const size_t *places, size_t from, size_t to)
{
    if (from == to)
        return 0;
    double told =
        places[from] && places[to] ? costs->members[places[from]].rtt[places[to]] : UNKNOWN;
    return told >= 0 ? told : (double)MAX(peers[from].rtt, peers[to].rtt);
}

void costs_survey(const struct costs *costs, const struct nearby_peer *peers, size_t count,
                  struct neighbourhood *neighbourhood)
{
    assert(count < NEIGHBOURHOOD_MOST);
    const struct costed_member *own = &costs->members[0];
    *neighbourhood = (struct neighbourhood){
        .count = count + 1,
        .toll = costs->toll,
        .bandwidth = costs->bandwidth,
        .members = {{.traffic = 1, .origin_rtt = (float)own->origin_rtt}},
    };
    size_t places[NEIGHBOURHOOD_MOST];
    for (size_t i = 0; i < count; i++)
        places[i] = place_of(costs, peers[i].name);
    for (size_t i = 0; i < count; i++) {
        /* A peer that is not listed is taken to be like this surrogate. */
        const struct costed_member *told = &costs->members[places[i]];
        struct neighbour *member = &neighbourhood->members[i + 1];
        member->traffic = neighbourhood_traffic(told->requests, own->requests);
        member->origin_rtt = (float)(told->origin_rtt >= 0 ? told->origin_rtt : own->origin_rtt);
        member->rtt[0] = neighbourhood->members[0].rtt[i + 1] = (float)peers[i].rtt;
        for (size_t j = 0; j < count; j++)
            member->rtt[j + 1] = (float)rtt_between(costs, peers, places, i, j);
    }
}
