/* Queries, made byte by byte so that they can be wrong in any way. */
#pragma once

#include <stdbool.h> /* before ldns, which otherwise makes up a bool of its own */

#include <ldns/ldns.h>

#include "common/base/span.h"

struct query {
    uint8_t bytes[512];
    size_t length;
};

static inline void query_append(struct query *query, struct span bytes)
{
    memcpy(query->bytes + query->length, bytes.data, bytes.length);
    query->length += bytes.length;
}

static inline void query_append_number(struct query *query, size_t number)
{
    ldns_write_uint16(query->bytes + query->length, (uint16_t)number);
    query->length += 2;
}

/* With the id 0x1234, and recursion desired. */
static inline struct query query_for(const char *name, ldns_rr_type type)
{
    struct query query = {{0x12, 0x34, 1, 0, 0, 1}, LDNS_HEADER_SIZE};
    for (struct span rest = span_of(name); rest.length;) {
        struct span label = span_cut(&rest, '.');
        query.bytes[query.length++] = (uint8_t)label.length;
        query_append(&query, label);
    }
    query.length++;
    query_append_number(&query, type);
    query_append_number(&query, LDNS_RR_CLASS_IN);
    return query;
}

static inline struct query with_edns(struct query query, size_t size, size_t version,
                                     struct span options)
{
    query.bytes[LDNS_ARCOUNT_OFF + 1]++;
    query.length++;
    const size_t fields[] = {LDNS_RR_TYPE_OPT, size, version, 0x8000, options.length};
    for (size_t i = 0; i < 5; i++)
        query_append_number(&query, fields[i]);
    query_append(&query, options);
    return query;
}
