#include "surrogated/routing/dns_zone.h"

#include <stdio.h>

#include "surrogated/routing/route_table.h"

enum {
    STEADY_TTL = 300 /* for records that do not follow health or addresses */
};

struct lookup {
    struct router *router;
    const struct route_table *table;
    const struct dns_query *query;
    const struct address *source;
    struct dns_reply *reply;

    /* Of the name that is looked at: first the question's, and then each CNAME's target. */
    const char *name;
    const char *owner; /* for its records: NULL while it is the question's name */
    const char *zone;
    struct span label;                 /* what the name has before the zone */
    const struct route_member *member; /* or NULL */
    struct record_list records;
    bool is_challenge;
};

struct nameservers {
    struct domain names[ROUTING_MAX_NAMESERVERS];
    size_t count;
};

/* The default does not follow health, so that all surrogates give the same set. It has one or more.
 */
static void list_nameservers(const struct lookup *lookup, struct nameservers *servers)
{
    const struct route_table *table = lookup->table;
    const struct words *given = &table->routing.nameservers;
    for (servers->count = 0; servers->count < given->count; servers->count++)
        snprintf(servers->names[servers->count].text, sizeof(struct domain), "%s",
                 given->items[servers->count]);
    for (size_t i = 0; given->count == 0 && i < table->member_count; i++) {
        const struct route_member *member = &table->members[i];
        if (member->label[0] && member->face.address_count &&
            servers->count < ROUTING_MAX_NAMESERVERS)
            snprintf(servers->names[servers->count++].text, sizeof(struct domain), "%s.%s",
                     member->label, lookup->zone);
    }
    if (servers->count == 0)
        snprintf(servers->names[servers->count++].text, sizeof(struct domain), "%s", lookup->zone);
}

static void add_soa(const struct lookup *lookup, ldns_pkt_section section, uint32_t ttl)
{
    const struct routing *routing = &lookup->table->routing;
    struct nameservers servers;
    list_nameservers(lookup, &servers);
    struct domain usual;
    snprintf(usual.text, sizeof usual.text, "hostmaster@%s", lookup->zone); /* RFC 2142, 7 */
    struct dns_soa soa = {.zone = lookup->zone,
                          .primary = servers.names[0].text,
                          .mailbox = routing->hostmaster ? routing->hostmaster : usual.text,
                          .serial = lookup->table->serial,
                          .ttl = ttl};
    dns_reply_add_soa(lookup->reply, section, &soa);
}

static void add_member(const struct lookup *lookup, ldns_pkt_section section, const char *owner,
                       const struct route_member *member, ldns_rr_type type)
{
    dns_reply_add_addresses(lookup->reply, section, owner, lookup->table->routing.ttl, type,
                            member->face.addresses, member->face.address_count);
}

static void add_nameservers(const struct lookup *lookup)
{
    struct nameservers servers;
    list_nameservers(lookup, &servers);
    for (size_t i = 0; i < servers.count; i++) {
        const char *name = servers.names[i].text;
        dns_reply_add_nameserver(lookup->reply, lookup->owner, name, STEADY_TTL);
        struct span label;
        const struct route_member *member = route_table_find_zone(lookup->table, name, &label)
                                                ? route_table_find_label(lookup->table, label)
                                                : NULL;
        if (member) {
            add_member(lookup, LDNS_SECTION_ADDITIONAL, name, member, LDNS_RR_TYPE_A);
            add_member(lookup, LDNS_SECTION_ADDITIONAL, name, member, LDNS_RR_TYPE_AAAA);
        }
    }
}

/* A subnet of no bits asks that none be used, and gets a scope of 0 (RFC 7871, 7.1.2). */
static bool choose(const struct lookup *lookup, enum router_need need, struct router_choice *choice)
{
    const struct dns_subnet *subnet = &lookup->query->subnet;
    struct address client = subnet->bits ? dns_subnet_address(subnet) : *lookup->source;
    if (!router_choose(lookup->router, &client, need, choice))
        return false;
    if (subnet->bits)
        lookup->reply->scope =
            choice->scope - (subnet->family == DNS_FAMILY_IPV4 ? NETWORK_V4_OFFSET : 0);
    return true;
}

static void add_choice(const struct lookup *lookup)
{
    ldns_rr_type type = lookup->query->type;
    struct router_choice choice;
    if (choose(lookup, type == LDNS_RR_TYPE_A ? ROUTER_IPV4 : ROUTER_IPV6, &choice))
        dns_reply_add_addresses(lookup->reply, LDNS_SECTION_ANSWER, lookup->owner,
                                lookup->table->routing.ttl, type, choice.addresses,
                                choice.address_count);
}

/* A browser that finds such a record turns http:// into https://, for each host that leads here. */
static bool may_offer_https(const struct lookup *lookup)
{
    const struct routing *routing = &lookup->table->routing;
    return routing->has_https_names ? words_contain(&routing->https_names, lookup->zone)
                                    : router_is_https_only(lookup->router);
}

/* A record has one port for all protocols. `member` may be NULL. */
static void add_https(const struct lookup *lookup, const struct route_member *member)
{
    const struct public_face *face = member ? &member->face : NULL;
    if (face && face->address_count && face->quic_port && face->quic_port == face->tls_port)
        dns_reply_add_https(lookup->reply, lookup->owner, lookup->table->routing.ttl,
                            face->quic_port);
}

/* It is that of the surrogate whose address the client gets. */
static void answer_https(const struct lookup *lookup)
{
    struct router_choice choice;
    if (!may_offer_https(lookup))
        return;
    if (lookup->label.length)
        add_https(lookup, lookup->member);
    else if (choose(lookup, ROUTER_IPV4, &choice) || choose(lookup, ROUTER_IPV6, &choice))
        add_https(lookup, route_table_find(lookup->table, choice.name));
}

static void answer_apex(const struct lookup *lookup)
{
    ldns_rr_type type = lookup->query->type;
    if (type == LDNS_RR_TYPE_A || type == LDNS_RR_TYPE_AAAA)
        add_choice(lookup);
    else if (type == LDNS_RR_TYPE_NS)
        add_nameservers(lookup);
    else if (type == LDNS_RR_TYPE_SOA)
        add_soa(lookup, LDNS_SECTION_ANSWER, lookup->table->routing.ttl);
}

static bool has_text(const struct record_list *records, const char *text)
{
    for (size_t i = 0; i < records->count; i++)
        if (records->items[i].type == RECORD_TXT && strcmp(records->items[i].text, text) == 0)
            return true;
    return false;
}

static void add_challenges(const struct lookup *lookup)
{
    struct words values = router_challenges(lookup->router);
    for (size_t i = 0; i < values.count; i++)
        if (!has_text(&lookup->records, values.items[i]))
            dns_reply_add_text(lookup->reply, lookup->owner, 0, span_of(values.items[i]));
    words_free(&values);
}

/* No resolver may keep the TXT records of a challenge's name, since a challenge can come at once.
 */
static void add_records(const struct lookup *lookup)
{
    bool with_challenges = lookup->is_challenge && lookup->query->type == LDNS_RR_TYPE_TXT;
    for (size_t i = 0; i < lookup->records.count; i++) {
        const struct dns_record *record = &lookup->records.items[i];
        if (record->type == lookup->query->type && record->type != RECORD_CNAME)
            dns_reply_add_record(lookup->reply, lookup->owner, with_challenges ? 0 : record->ttl,
                                 record);
    }
    if (with_challenges)
        add_challenges(lookup);
}

static bool has_data(const struct lookup *lookup)
{
    return lookup->label.length == 0 || lookup->records.count ||
           (lookup->member && lookup->member->face.address_count) ||
           (lookup->is_challenge && router_has_challenges(lookup->router));
}

static void add_answers(const struct lookup *lookup)
{
    if (lookup->query->type == LDNS_RR_TYPE_ANY) {
        if (has_data(lookup))
            dns_reply_add_placeholder(lookup->reply, STEADY_TTL);
        return;
    }
    if (lookup->query->type == LDNS_RR_TYPE_HTTPS)
        answer_https(lookup);
    else if (lookup->label.length == 0)
        answer_apex(lookup);
    else if (lookup->member)
        add_member(lookup, LDNS_SECTION_ANSWER, lookup->owner, lookup->member, lookup->query->type);
    add_records(lookup);
}

/*
 * A name exists if any name under it does, for NXDOMAIN would deny them all (RFC 8020, 2). A
 * pending challenge is under every name, and a resolver may be on its way down to it (RFC 9156).
 */
static bool exists(const struct lookup *lookup)
{
    const struct route_table *table = lookup->table;
    struct span rest;
    for (size_t i = 0; i < table->member_count; i++)
        if (domain_is_within(span_of(table->members[i].label), lookup->label, &rest))
            return true;
    for (size_t i = 0; i < table->routing.names.count; i++)
        if (domain_is_within(span_of(table->routing.names.items[i]), span_of(lookup->name), &rest))
            return true;
    return lookup->is_challenge || record_list_covers(&table->routing.records, lookup->name) ||
           router_has_challenges(lookup->router);
}

/* For a name without a CNAME. The code is that of the last name of a chain (RFC 6604, 3). */
static int answer_name(const struct lookup *lookup)
{
    size_t before = ldns_pkt_ancount(lookup->reply->packet);
    add_answers(lookup);
    if (ldns_pkt_ancount(lookup->reply->packet) > before)
        return LDNS_RCODE_NOERROR;
    uint32_t ttl = lookup->is_challenge ? 0 : lookup->table->routing.ttl;
    add_soa(lookup, LDNS_SECTION_AUTHORITY, ttl); /* RFC 2308, 3 */
    return exists(lookup) ? LDNS_RCODE_NOERROR : LDNS_RCODE_NXDOMAIN;
}

/* False if the name is in none of the zones. */
static bool move_to(struct lookup *lookup, const char *name)
{
    lookup->zone = route_table_find_zone(lookup->table, name, &lookup->label);
    if (!lookup->zone)
        return false;
    lookup->name = name;
    lookup->member = route_table_find_label(lookup->table, lookup->label);
    lookup->records = record_list_at(&lookup->table->routing.records, name);
    lookup->is_challenge = /* RFC 8555, 8.4 */
        span_equal((struct span){name, strcspn(name, ".")}, SPAN("_acme-challenge"));
    return true;
}

/* A surrogate keeps its name, since redirects and glue records rely on it. */
static const struct dns_record *find_cname(const struct lookup *lookup)
{
    return lookup->member ? NULL : record_list_cname(&lookup->records, lookup->name);
}

/* RFC 1034, 4.3.2. The routing document has no longer chain than is followed here. */
static int follow_cnames(struct lookup *lookup)
{
    ldns_rr_type type = lookup->query->type;
    for (int links = 0; links <= RECORDS_MAX_CHAIN; links++) {
        const struct dns_record *cname = find_cname(lookup);
        if (!cname)
            return answer_name(lookup);
        dns_reply_add_record(lookup->reply, lookup->owner, cname->ttl, cname);
        if (type == LDNS_RR_TYPE_CNAME || type == LDNS_RR_TYPE_ANY || !move_to(lookup, cname->text))
            return LDNS_RCODE_NOERROR;
        lookup->owner = cname->text;
    }
    return LDNS_RCODE_SERVFAIL;
}

int dns_zone_answer(struct router *router, const struct address *source, struct dns_reply *reply)
{
    const struct dns_query *query = reply->query;
    if (query->class != LDNS_RR_CLASS_IN || query->type == LDNS_RR_TYPE_AXFR ||
        query->type == LDNS_RR_TYPE_IXFR)
        return LDNS_RCODE_REFUSED;
    struct route_table *table = router_table(router);
    /* The name may well be ours, and after REFUSED resolvers shun a server as lame. */
    if (!table)
        return LDNS_RCODE_SERVFAIL;
    struct lookup lookup = {
        .router = router, .table = table, .query = query, .source = source, .reply = reply};
    int code = move_to(&lookup, query->text.text) ? follow_cnames(&lookup) : LDNS_RCODE_REFUSED;
    route_table_release(table);
    return code;
}
