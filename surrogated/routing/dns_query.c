#include "surrogated/routing/dns_query.h"

enum {
    MAX_RECORDS = 8,  /* a query has use for an OPT, a signature, and IXFR's SOA */
    RECORD_HEAD = 10, /* type, class, TTL and length (RFC 1035, 4.1.3) */
    OPTION_HEAD = 4,  /* code and length (RFC 6891, 6.1.2) */
};

struct cursor {
    const uint8_t *data;
    size_t length;
    size_t at;
};

/* The OPT record, as far as the query does not keep it. */
struct edns {
    uint8_t version;
    struct cursor options;
};

/* NULL if there are fewer left. */
static const uint8_t *take(struct cursor *cursor, size_t count)
{
    if (count > cursor->length - cursor->at)
        return NULL;
    cursor->at += count;
    return cursor->data + cursor->at - count;
}

static ldns_rdf *take_name(struct cursor *cursor)
{
    ldns_rdf *name = NULL;
    if (ldns_wire2dname(&name, cursor->data, cursor->length, &cursor->at) != LDNS_STATUS_OK)
        return NULL;
    if (cursor->at <= cursor->length)
        return name;
    ldns_rdf_deep_free(name);
    return NULL;
}

static void spell_name(const ldns_rdf *name, struct domain *domain)
{
    char *out = domain->text;
    for (const uint8_t *label = ldns_rdf_data(name); *label; label += 1 + *label) {
        if (out > domain->text)
            *out++ = '.';
        for (size_t i = 1; i <= *label; i++)
            *out++ = ascii_lower((char)(label[i] == '.' || label[i] == 0 ? '?' : label[i]));
    }
    *out = '\0';
}

static bool read_question(struct dns_query *query, struct cursor *cursor)
{
    size_t start = cursor->at;
    ldns_rdf *name = take_name(cursor);
    /* The first name has none before it to point to. */
    bool is_plain = name && ldns_rdf_size(name) == cursor->at - start &&
                    memcmp(ldns_rdf_data(name), cursor->data + start, cursor->at - start) == 0;
    const uint8_t *fields = is_plain ? take(cursor, 4) : NULL;
    if (!fields) {
        ldns_rdf_deep_free(name);
        return false;
    }
    query->name = name;
    spell_name(name, &query->text);
    query->type = ldns_read_uint16(fields);
    query->class = ldns_read_uint16(fields + 2);
    return true;
}

/* Of all records only OPT matters, of which there may be one, at the root (RFC 6891, 6.1). */
static bool read_record(struct dns_query *query, struct cursor *cursor, bool is_additional,
                        struct edns *edns)
{
    ldns_rdf *owner = take_name(cursor);
    if (!owner)
        return false;
    bool is_root = ldns_rdf_size(owner) == 1;
    ldns_rdf_deep_free(owner);
    const uint8_t *head = take(cursor, RECORD_HEAD);
    if (!head)
        return false;
    size_t length = ldns_read_uint16(head + 8);
    const uint8_t *data = take(cursor, length);
    if (ldns_read_uint16(head) != LDNS_RR_TYPE_OPT)
        return data != NULL;
    bool is_first = !query->has_edns;
    query->has_edns = true;
    query->udp_size = ldns_read_uint16(head + 2);
    query->dnssec_ok = head[6] & 0x80;
    *edns = (struct edns){head[5], {data, length, 0}};
    return data && is_first && is_root && is_additional;
}

static bool read_sections(struct dns_query *query, struct span message, struct edns *edns)
{
    const uint8_t *header = (const uint8_t *)message.data;
    struct cursor cursor = {header, message.length, LDNS_HEADER_SIZE};
    size_t before_additional = (size_t)LDNS_ANCOUNT(header) + LDNS_NSCOUNT(header);
    size_t records = before_additional + LDNS_ARCOUNT(header);
    size_t questions = LDNS_QDCOUNT(header);
    if (questions > 1 || (questions == 1 && !read_question(query, &cursor)) ||
        records > MAX_RECORDS)
        return false;
    for (size_t i = 0; i < records; i++)
        if (!read_record(query, &cursor, i >= before_additional, edns))
            return false;
    return questions == 1 && cursor.at == cursor.length;
}

/* RFC 7871, 6. Family 0 with no bits is how some clients say "use no subnet". */
static bool read_subnet(struct dns_subnet *subnet, const uint8_t *data, size_t length)
{
    static const size_t most_bits[] = {[DNS_FAMILY_IPV4] = 32, [DNS_FAMILY_IPV6] = 128};
    if (subnet->is_given || length < DNS_SUBNET_HEAD)
        return false;
    uint16_t family = ldns_read_uint16(data);
    size_t bits = data[2];
    size_t size = (bits + 7) / 8;
    uint8_t scope = data[3];
    if (family > DNS_FAMILY_IPV6 || bits > most_bits[family] || scope != 0 ||
        length != DNS_SUBNET_HEAD + size || (bits % 8 && data[length - 1] & (0xff >> bits % 8)))
        return false;
    *subnet = (struct dns_subnet){.is_given = true, .family = family, .bits = (uint8_t)bits};
    memcpy(subnet->bytes, data + DNS_SUBNET_HEAD, size);
    return true;
}

/* Unknown options are ignored (RFC 6891, 6.1.2). */
static bool read_options(struct dns_query *query, struct cursor *options)
{
    struct dns_subnet subnet = {0};
    while (options->at < options->length) {
        const uint8_t *head = take(options, OPTION_HEAD);
        size_t length = head ? ldns_read_uint16(head + 2) : 0;
        const uint8_t *data = head ? take(options, length) : NULL;
        if (!data ||
            (ldns_read_uint16(head) == DNS_SUBNET_OPTION && !read_subnet(&subnet, data, length)))
            return false;
    }
    query->subnet = subnet;
    return true;
}

int dns_query_read(struct dns_query *query, struct span message)
{
    const uint8_t *header = (const uint8_t *)message.data;
    *query = (struct dns_query){.id = LDNS_ID_WIRE(header),
                                .opcode = LDNS_OPCODE_WIRE(header),
                                .recursion_desired = LDNS_RD_WIRE(header),
                                .checking_disabled = LDNS_CD_WIRE(header)};
    struct edns edns = {0};
    bool is_well_formed = read_sections(query, message, &edns);
    if (query->opcode != LDNS_PACKET_QUERY)
        return LDNS_RCODE_NOTIMPL;
    if (!is_well_formed)
        return LDNS_RCODE_FORMERR;
    if (edns.version != 0)
        return DNS_BADVERS;
    return read_options(query, &edns.options) ? LDNS_RCODE_NOERROR : LDNS_RCODE_FORMERR;
}

void dns_query_free(struct dns_query *query)
{
    ldns_rdf_deep_free(query->name);
}

struct address dns_subnet_address(const struct dns_subnet *subnet)
{
    struct address address = {.v6.sin6_family = AF_INET6, .length = sizeof address.v6};
    if (subnet->family == DNS_FAMILY_IPV6) {
        memcpy(&address.v6.sin6_addr, subnet->bytes, 16);
    } else {
        address = (struct address){.v4.sin_family = AF_INET, .length = sizeof address.v4};
        memcpy(&address.v4.sin_addr, subnet->bytes, 4);
    }
    return address;
}
