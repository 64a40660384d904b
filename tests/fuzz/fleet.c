/* What peers, resolvers and the controller send to a surrogate. */
#include <stdbool.h> /* before ldns, which otherwise makes up a bool of its own */

#include <jansson.h>
#include <ldns/ldns.h>
#include <math.h>

#include "common/site/site.h"
#include "surrogated/peers/content_map.h"
#include "surrogated/routing/dns.h"
#include "tests/fuzz/fuzz.h"

void fuzz_feed(struct span input)
{
    struct feed feed;
    if (!feed_parse(input, &feed))
        return;
    assert(feed.count <= input.length / sizeof(uint64_t));
    for (size_t i = 0; i < feed.count; i++)
        if (feed_item(&feed, i).size_class >= SIZE_CLASS_COUNT)
            abort();
    struct content_map *map = content_map_create(COST_USUAL_WEIGHT, NULL);
    content_map_follow(map, content_map_add(map, &(struct peer_contact){.rtt = 1}), &feed);
    content_map_free(map);
}

static void check_popularity(struct popularity *table)
{
    double share = popularity_find(table, UINT64_C(1) << 32).share;
    if (!(share > 0 && share <= 1))
        abort();
    popularity_free(table);
}

/* Whatever is accepted must give savings that a policy can rank. */
static void check_costs(const struct costs *costs)
{
    struct neighbourhood neighbourhood;
    costs_survey(costs, (struct nearby_peer[]){{"london", 1000}, {"tokyo", SECOND}}, 2,
                 &neighbourhood);
    for (uint32_t holders = 0; holders < 8; holders += 2) {
        struct saving saving = neighbourhood_saving(&neighbourhood, holders, GIB);
        if (!isfinite(saving.own + saving.others) || saving.own < 0 || saving.others < 0)
            abort();
    }
}

/* A table of popularity, or a document of costs. */
void fuzz_costs(struct span input)
{
    struct popularity table;
    if (popularity_read(input, &table))
        check_popularity(&table);
    json_t *document = json_loadb(input.data, input.length, 0, NULL);
    if (costs_read_popularity(document, &table))
        check_popularity(&table);
    struct costs costs;
    if (costs_read(document, &costs))
        check_costs(&costs);
    json_decref(document);
}

static void ask(struct router *router, struct span query)
{
    struct address source;
    address_parse_host(SPAN("10.0.0.1"), &source);
    static struct dns_counters counters;
    struct dns_responder responder = {.router = router, .counters = &counters};
    struct buffer reply = {0};
    for (enum dns_transport transport = DNS_UDP; transport <= DNS_TCP; transport++) {
        if (!dns_answer(&responder, query, &source, transport, &reply))
            continue;
        assert(reply.length <= DNS_MAX_UDP || transport == DNS_TCP);
        assert(memcmp(reply.data, query.data, 2) == 0);
        ldns_pkt *packet;
        if (ldns_wire2pkt(&packet, (uint8_t *)reply.data, reply.length) != LDNS_STATUS_OK)
            abort();
        ldns_pkt_free(packet);
    }
    buffer_free(&reply);
}

/* NULL if the table is refused. */
static struct router *router_of(const json_t *state)
{
    struct router *router = router_create("paris");
    struct error error;
    if (router_set_table(router, json_object_get(state, "routing"),
                         json_object_get(state, "roster"), &error))
        return router;
    router_free(router);
    return NULL;
}

void fuzz_dns(struct span input)
{
    static struct router *router;
    if (!router) {
        json_t *state = json_loads(
            "{\"routing\": {\"serial\": 1, \"names\": [\"cdn.test\"], \"networks\": [{\"cidrs\":"
            " [\"10.0.0.0/8\"], \"surrogates\": [\"paris\"]}], \"records\": ["
            "{\"name\": \"www.cdn.test\", \"type\": \"CNAME\", \"value\": \"cdn.test\"},"
            "{\"name\": \"cdn.test\", \"type\": \"CAA\", \"value\": \"0 issue ca.test\"},"
            "{\"name\": \"cdn.test\", \"type\": \"MX\", \"value\": \"0 .\"},"
            "{\"name\": \"a.b.cdn.test\", \"type\": \"TXT\", \"value\": \"text\"}]},"
            " \"roster\": [{\"name\": \"paris\","
            " \"public\": {\"addresses\": [\"192.0.2.1\", \"2001:db8::1\"], \"port\": 80}}]}",
            0, NULL);
        router = router_of(state);
        router_set_challenges(router, &(struct words){(char *[]){(char[]){"value"}}, 1});
        json_decref(state);
    }
    if (input.length <= DNS_MAX_QUERY)
        ask(router, input);
}

/* What is accepted must be accepted again as it is written out, for that is how it is stored. */
static void read_site(const json_t *definition)
{
    struct site site;
    struct site again;
    struct error error;
    if (!site_from_json(&site, "shop", definition, &error))
        return;
    json_t *written = site_to_json(&site);
    if (!site_from_json(&again, "shop", written, &error))
        abort();
    site_hide_secrets(written);
    site_restore_secrets(written, definition);
    json_decref(written);
    site_free(&again);
    site_free(&site);
}

/* An object with a "site", a "routing" and a "roster". */
void fuzz_documents(struct span input)
{
    json_t *state = json_loadb(input.data, input.length, 0, NULL);
    if (!state)
        return;
    read_site(json_object_get(state, "site"));
    struct router *router = router_of(state);
    if (router) {
        ask(router, SPAN("id\1\0\0\1\0\0\0\0\0\0\3cdn\4test\0\0\1\0\1"));
        ask(router, SPAN("id\1\0\0\1\0\0\0\0\0\0\3cdn\4test\0\0\2\0\1"));
        ask(router, SPAN("id\1\0\0\1\0\0\0\0\0\0\3cdn\4test\0\0\6\0\1"));
        ask(router, SPAN("id\1\0\0\1\0\0\0\0\0\0\3www\3cdn\4test\0\0\17\0\1"));
        ask(router, SPAN("id\1\0\0\1\0\0\0\0\0\0\3www\3cdn\4test\0\0\20\0\1"));
        ask(router, SPAN("id\1\0\0\1\0\0\0\0\0\0\3www\3cdn\4test\0\1\1\0\1"));
        router_free(router);
    }
    json_decref(state);
}
