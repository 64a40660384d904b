#include "surrogated/routing/dns_reply.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "surrogated/routing/dns.h"

/* No secondary ever reads these, but checkers of zones want them to be usual. */
enum {
    SOA_REFRESH = 7200,
    SOA_RETRY = 1800,
    SOA_EXPIRE = 1209600,
};

/* All that ldns is given here is valid and small, so it can only lack memory. */
static void require(bool succeeded)
{
    if (!succeeded) {
        log_error("out of memory");
        abort();
    }
}

static ldns_rdf *make_field(ldns_rdf_type type, const void *data, size_t length)
{
    ldns_rdf *field = ldns_rdf_new_frm_data(type, length, data);
    require(field);
    return field;
}

static ldns_rdf *make_name(const char *text)
{
    ldns_rdf *name = ldns_dname_new_frm_str(text);
    require(name);
    return name;
}

/* The user is one label, whatever dots it has (RFC 1035, 8). */
static ldns_rdf *make_mailbox(const char *mailbox)
{
    struct buffer text = {0};
    for (; *mailbox != '@'; mailbox++)
        buffer_format(&text, "%s%c", *mailbox == '.' ? "\\" : "", *mailbox);
    buffer_format(&text, ".%s", mailbox + 1);
    ldns_rdf *name = make_name(text.data);
    buffer_free(&text);
    return name;
}

static ldns_rr *add_record(struct dns_reply *reply, ldns_pkt_section section, const char *owner,
                           ldns_rr_type type, uint32_t ttl)
{
    ldns_rr *record = ldns_rr_new();
    ldns_rdf *name = owner ? make_name(owner) : ldns_rdf_clone(reply->query->name);
    require(record && name);
    ldns_rr_set_owner(record, name);
    ldns_rr_set_type(record, type);
    ldns_rr_set_ttl(record, ttl);
    require(ldns_pkt_push_rr(reply->packet, section, record));
    return record;
}

static void add_field(ldns_rr *record, ldns_rdf *field)
{
    require(field && ldns_rr_push_rdf(record, field));
}

void dns_reply_start(struct dns_reply *reply, const struct dns_query *query)
{
    *reply = (struct dns_reply){.query = query, .packet = ldns_pkt_new()};
    require(reply->packet);
    ldns_pkt_set_id(reply->packet, query->id);
    ldns_pkt_set_qr(reply->packet, true);
    ldns_pkt_set_opcode(reply->packet, query->opcode);
    ldns_pkt_set_rd(reply->packet, query->recursion_desired);
    ldns_pkt_set_cd(reply->packet, query->checking_disabled);
    if (query->name)
        ldns_rr_set_class(add_record(reply, LDNS_SECTION_QUESTION, NULL, query->type, 0),
                          query->class);
}

void dns_reply_add_addresses(struct dns_reply *reply, ldns_pkt_section section, const char *owner,
                             uint32_t ttl, ldns_rr_type type, const struct address *addresses,
                             size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const struct address *address = &addresses[i];
        bool is_v6 = address->any.sa_family == AF_INET6;
        if (type == (is_v6 ? LDNS_RR_TYPE_AAAA : LDNS_RR_TYPE_A))
            add_field(add_record(reply, section, owner, type, ttl),
                      is_v6 ? make_field(LDNS_RDF_TYPE_AAAA, &address->v6.sin6_addr, 16)
                            : make_field(LDNS_RDF_TYPE_A, &address->v4.sin_addr, 4));
    }
}

void dns_reply_add_nameserver(struct dns_reply *reply, const char *owner, const char *server,
                              uint32_t ttl)
{
    add_field(add_record(reply, LDNS_SECTION_ANSWER, owner, LDNS_RR_TYPE_NS, ttl),
              make_name(server));
}

/* RFC 9460, 2.2 and 7. */
void dns_reply_add_https(struct dns_reply *reply, const char *owner, uint32_t ttl, int port)
{
    // clang-format off
    uint8_t data[] = {
        0, 1,                               /* the priority */
        0,                                  /* the target, which is the owner itself */
        0, 1, 0, 6, 2, 'h', '3', 2, 'h', '2', /* alpn */
        0, 3, 0, 2, (uint8_t)(port >> 8), (uint8_t)port,
    };
    // clang-format on
    size_t size_of_port = 6;
    add_field(
        add_record(reply, LDNS_SECTION_ANSWER, owner, LDNS_RR_TYPE_HTTPS, ttl),
        make_field(LDNS_RDF_TYPE_UNKNOWN, data, sizeof data - (port == 443 ? size_of_port : 0)));
}

/* One length byte, and that many bytes (RFC 1035, 3.3). */
static ldns_rdf *make_string(struct span text)
{
    uint8_t string[1 + UINT8_MAX] = {(uint8_t)text.length};
    memcpy(string + 1, text.data, text.length);
    return make_field(LDNS_RDF_TYPE_STR, string, 1 + text.length);
}

void dns_reply_add_text(struct dns_reply *reply, const char *owner, uint32_t ttl, struct span text)
{
    ldns_rr *record = add_record(reply, LDNS_SECTION_ANSWER, owner, LDNS_RR_TYPE_TXT, ttl);
    do {
        size_t length = MIN(text.length, UINT8_MAX);
        add_field(record, make_string((struct span){text.data, length}));
        text = span_skip(text, length);
    } while (text.length > 0);
}

/* The flags, the tag with its length, and the value without one (RFC 8659, 4.1). */
static ldns_rdf *make_caa(const struct dns_record *record)
{
    struct buffer data = {0};
    const uint8_t head[] = {(uint8_t)record->number, (uint8_t)strlen(record->tag)};
    buffer_append(&data, head, sizeof head);
    buffer_format(&data, "%s%s", record->tag, record->text);
    ldns_rdf *field = make_field(LDNS_RDF_TYPE_UNKNOWN, data.data, data.length);
    buffer_free(&data);
    return field;
}

void dns_reply_add_record(struct dns_reply *reply, const char *owner, uint32_t ttl,
                          const struct dns_record *record)
{
    if (record->type == RECORD_TXT) {
        dns_reply_add_text(reply, owner, ttl, span_of(record->text));
        return;
    }
    ldns_rr *added = add_record(reply, LDNS_SECTION_ANSWER, owner, (ldns_rr_type)record->type, ttl);
    if (record->type == RECORD_MX)
        add_field(added, ldns_native2rdf_int16(LDNS_RDF_TYPE_INT16, record->number));
    add_field(added, record->type == RECORD_CAA ? make_caa(record) : make_name(record->text));
}

void dns_reply_add_soa(struct dns_reply *reply, ldns_pkt_section section, const struct dns_soa *soa)
{
    ldns_rr *record = add_record(reply, section, soa->zone, LDNS_RR_TYPE_SOA, soa->ttl);
    add_field(record, make_name(soa->primary));
    add_field(record, make_mailbox(soa->mailbox));
    const uint32_t numbers[] = {soa->serial, SOA_REFRESH, SOA_RETRY, SOA_EXPIRE, soa->ttl};
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        add_field(record, ldns_native2rdf_int32(LDNS_RDF_TYPE_INT32, numbers[i]));
}

void dns_reply_add_placeholder(struct dns_reply *reply, uint32_t ttl)
{
    ldns_rr *record = add_record(reply, LDNS_SECTION_ANSWER, NULL, LDNS_RR_TYPE_HINFO, ttl);
    add_field(record, ldns_rdf_new_frm_str(LDNS_RDF_TYPE_STR, "RFC8482"));
    add_field(record, make_field(LDNS_RDF_TYPE_STR, "", 1));
}

/* The family, the source's length and the address are those of the query (RFC 7871, 7.2.1). */
static ldns_rdf *make_subnet_option(const struct dns_subnet *subnet, int scope)
{
    uint8_t option[4 + DNS_SUBNET_HEAD + sizeof subnet->bytes];
    size_t length = DNS_SUBNET_HEAD + ((size_t)subnet->bits + 7) / 8;
    ldns_write_uint16(option, DNS_SUBNET_OPTION);
    ldns_write_uint16(option + 2, (uint16_t)length);
    ldns_write_uint16(option + 4, subnet->family);
    option[6] = subnet->bits;
    option[7] = (uint8_t)scope;
    memcpy(option + 8, subnet->bytes, sizeof subnet->bytes);
    return make_field(LDNS_RDF_TYPE_UNKNOWN, option, 4 + length);
}

static void add_edns(struct dns_reply *reply, int code)
{
    const struct dns_query *query = reply->query;
    ldns_pkt_set_edns_udp_size(reply->packet, DNS_MAX_UDP);
    ldns_pkt_set_edns_extended_rcode(reply->packet, (uint8_t)(code >> 4));
    ldns_pkt_set_edns_do(reply->packet, query->dnssec_ok); /* RFC 3225, 3 */
    if (query->subnet.is_given)
        ldns_pkt_set_edns_data(reply->packet, make_subnet_option(&query->subnet, reply->scope));
}

static bool write_within(const ldns_pkt *packet, size_t limit, struct buffer *out)
{
    ldns_buffer *wire = ldns_buffer_new(DNS_MAX_UDP);
    require(wire && ldns_pkt2buffer_wire(wire, packet) == LDNS_STATUS_OK);
    buffer_clear(out);
    buffer_append(out, ldns_buffer_begin(wire), ldns_buffer_position(wire));
    ldns_buffer_free(wire);
    return out->length <= limit;
}

static void drop_section(ldns_pkt *packet, ldns_pkt_section section, ldns_rr_list *records)
{
    for (ldns_rr *record; (record = ldns_rr_list_pop_rr(records));)
        ldns_rr_free(record);
    ldns_pkt_set_section_count(packet, section, 0);
}

/* Additional records may go without notice; for any other, TC is set (RFC 2181, 9). */
static void write_truncated(ldns_pkt *packet, size_t limit, struct buffer *out)
{
    drop_section(packet, LDNS_SECTION_ADDITIONAL, ldns_pkt_additional(packet));
    if (write_within(packet, limit, out))
        return;
    drop_section(packet, LDNS_SECTION_ANSWER, ldns_pkt_answer(packet));
    drop_section(packet, LDNS_SECTION_AUTHORITY, ldns_pkt_authority(packet));
    ldns_pkt_set_tc(packet, true);
    write_within(packet, limit, out);
}

void dns_reply_finish(struct dns_reply *reply, int code, size_t limit, struct buffer *out)
{
    ldns_pkt_set_rcode(reply->packet, code & LDNS_RCODE_MASK);
    ldns_pkt_set_aa(reply->packet, code == LDNS_RCODE_NOERROR || code == LDNS_RCODE_NXDOMAIN);
    if (reply->query->has_edns)
        add_edns(reply, code);
    if (!write_within(reply->packet, limit, out))
        write_truncated(reply->packet, limit, out);
    ldns_pkt_free(reply->packet);
}
