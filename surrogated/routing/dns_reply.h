/* Builds a reply with ldns. Names are valid text; a NULL owner is the question's name as typed. */
#pragma once

#include "common/base/buffer.h"
#include "common/routing/record.h"
#include "surrogated/routing/dns_query.h"

struct dns_reply {
    const struct dns_query *query;
    ldns_pkt *packet;
    int scope; /* of the client's subnet, in its own family's bits; 0 if the reply is for all */
};

struct dns_soa {
    const char *zone;
    const char *primary;
    const char *mailbox; /* "user@domain" */
    uint32_t serial;
    uint32_t ttl; /* also that of negative answers (RFC 2308, 5) */
};

void dns_reply_start(struct dns_reply *reply, const struct dns_query *query);

/* Adds those of the addresses that are of `type`, A or AAAA. */
void dns_reply_add_addresses(struct dns_reply *reply, ldns_pkt_section section, const char *owner,
                             uint32_t ttl, ldns_rr_type type, const struct address *addresses,
                             size_t count);
void dns_reply_add_nameserver(struct dns_reply *reply, const char *owner, const char *server,
                              uint32_t ttl);

/* An HTTPS record that offers HTTP/3 and HTTP/2 on that port of the name's own addresses. */
void dns_reply_add_https(struct dns_reply *reply, const char *owner, uint32_t ttl, int port);

/* A TXT record. The text may have any length. */
void dns_reply_add_text(struct dns_reply *reply, const char *owner, uint32_t ttl, struct span text);

void dns_reply_add_record(struct dns_reply *reply, const char *owner, uint32_t ttl,
                          const struct dns_record *record);
void dns_reply_add_soa(struct dns_reply *reply, ldns_pkt_section section,
                       const struct dns_soa *soa);

/* The record that stands for all in the answer to ANY (RFC 8482, 4.2). */
void dns_reply_add_placeholder(struct dns_reply *reply, uint32_t ttl);

/* Writes it into `out`, truncated if it is larger than `limit`, and frees it. */
void dns_reply_finish(struct dns_reply *reply, int code, size_t limit, struct buffer *out);
