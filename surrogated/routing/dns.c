#include "surrogated/routing/dns.h"

#include <stdio.h>
#include <sys/param.h>

#include "surrogated/routing/dns_reply.h"
#include "surrogated/routing/route_table.h"

enum {
    PLAIN_UDP_SIZE = 512, /* RFC 1035, 4.2.1 */
    STEADY_TTL = 300,     /* for records that do not follow health or addresses */
};

struct lookup {
    struct router *router;
    const struct route_table *table;
    const struct dns_query *query;
    const struct address *source;
    struct dns_reply *reply;
    const char *zone;
    struct span label; /* what the name has before the zone */
};

struct nameservers {
    struct domain names[ROUTING_MAX_NAMESERVERS];
    size_t count;
};

/* The longest zone that holds the name, or NULL. */
static const char *find_zone(const struct route_table *table, const char *name, struct span *label)
{
    const struct words *zones = &table->routing.names;
    const char *found = NULL;
    for (size_t i = 0; i < zones->count; i++)
        if ((!found || strlen(zones->items[i]) > strlen(found)) &&
            domain_is_within(span_of(name), span_of(zones->items[i]), label))
            found = zones->items[i];
    return found;
}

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
        dns_reply_add_nameserver(lookup->reply, name, STEADY_TTL);
        struct span label;
        const struct route_member *member = find_zone(lookup->table, name, &label)
                                                ? route_table_find_label(lookup->table, label)
                                                : NULL;
        if (member) {
            add_member(lookup, LDNS_SECTION_ADDITIONAL, name, member, LDNS_RR_TYPE_A);
            add_member(lookup, LDNS_SECTION_ADDITIONAL, name, member, LDNS_RR_TYPE_AAAA);
        }
    }
}

/* A subnet of no bits asks that none be used, and gets a scope of 0 (RFC 7871, 7.1.2). */
static void add_choice(const struct lookup *lookup)
{
    const struct dns_subnet *subnet = &lookup->query->subnet;
    struct address client = subnet->bits ? dns_subnet_address(subnet) : *lookup->source;
    ldns_rr_type type = lookup->query->type;
    struct router_choice choice;
    if (!router_choose(lookup->router, &client, type == LDNS_RR_TYPE_A ? ROUTER_IPV4 : ROUTER_IPV6,
                       &choice))
        return;
    dns_reply_add_addresses(lookup->reply, LDNS_SECTION_ANSWER, NULL, lookup->table->routing.ttl,
                            type, choice.addresses, choice.address_count);
    if (subnet->bits)
        lookup->reply->scope =
            choice.scope - (subnet->family == DNS_FAMILY_IPV4 ? NETWORK_V4_OFFSET : 0);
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
    else if (type == LDNS_RR_TYPE_ANY)
        dns_reply_add_placeholder(lookup->reply, STEADY_TTL);
}

static void answer_member(const struct lookup *lookup, const struct route_member *member)
{
    if (lookup->query->type == LDNS_RR_TYPE_ANY && member->face.address_count)
        dns_reply_add_placeholder(lookup->reply, STEADY_TTL);
    else
        add_member(lookup, LDNS_SECTION_ANSWER, NULL, member, lookup->query->type);
}

/* Such a name exists, for NXDOMAIN would deny all that is under it (RFC 8020, 2). */
static bool has_descendants(const struct lookup *lookup)
{
    const struct route_table *table = lookup->table;
    struct span rest;
    for (size_t i = 0; i < table->member_count; i++)
        if (domain_is_within(span_of(table->members[i].label), lookup->label, &rest))
            return true;
    for (size_t i = 0; i < table->routing.names.count; i++)
        if (domain_is_within(span_of(table->routing.names.items[i]),
                             span_of(lookup->query->text.text), &rest))
            return true;
    return false;
}

/* RFC 8555, 8.4 */
static bool is_challenge_name(const char *name)
{
    return span_equal((struct span){name, strcspn(name, ".")}, SPAN("_acme-challenge"));
}

/* No resolver may keep them, since the next challenge can follow at once. */
static void add_challenges(const struct lookup *lookup)
{
    struct words values = router_challenges(lookup->router);
    for (size_t i = 0; i < values.count; i++)
        dns_reply_add_text(lookup->reply, NULL, 0, span_of(values.items[i]));
    words_free(&values);
}

static int answer_in_zone(const struct lookup *lookup)
{
    const struct route_member *member = route_table_find_label(lookup->table, lookup->label);
    bool is_challenge = is_challenge_name(lookup->query->text.text);
    ldns_rr_type type = lookup->query->type;
    int code = LDNS_RCODE_NOERROR;
    if (is_challenge && (type == LDNS_RR_TYPE_TXT || type == LDNS_RR_TYPE_ANY))
        add_challenges(lookup);
    else if (lookup->label.length == 0)
        answer_apex(lookup);
    else if (member)
        answer_member(lookup, member);
    /* A resolver that minimises names (RFC 9156) may be on its way down to a challenge. */
    else if (!is_challenge && !has_descendants(lookup) && !router_has_challenges(lookup->router))
        code = LDNS_RCODE_NXDOMAIN;
    if (ldns_pkt_ancount(lookup->reply->packet) == 0) /* RFC 2308, 3 */
        add_soa(lookup, LDNS_SECTION_AUTHORITY, is_challenge ? 0 : lookup->table->routing.ttl);
    return code;
}

static int answer_question(struct router *router, const struct address *source,
                           struct dns_reply *reply)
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
    lookup.zone = find_zone(table, query->text.text, &lookup.label);
    int code = lookup.zone ? answer_in_zone(&lookup) : LDNS_RCODE_REFUSED;
    route_table_release(table);
    return code;
}

/* An offer of less than 512 bytes counts as 512 (RFC 6891, 6.2.5). */
static size_t size_limit(const struct dns_query *query, enum dns_transport transport)
{
    if (transport == DNS_TCP)
        return UINT16_MAX;
    return query->udp_size < PLAIN_UDP_SIZE ? PLAIN_UDP_SIZE : MIN(query->udp_size, DNS_MAX_UDP);
}

bool dns_answer(struct router *router, struct span message, const struct address *source,
                enum dns_transport transport, struct buffer *reply)
{
    /* Two servers that answered replies could be set on each other for ever. */
    if (message.length < LDNS_HEADER_SIZE || LDNS_QR_WIRE((const uint8_t *)message.data))
        return false;
    struct dns_query query;
    int code = dns_query_read(&query, message);
    struct dns_reply draft;
    dns_reply_start(&draft, &query);
    if (code == LDNS_RCODE_NOERROR)
        code = answer_question(router, source, &draft);
    dns_reply_finish(&draft, code, size_limit(&query, transport), reply);
    dns_query_free(&query);
    return true;
}
