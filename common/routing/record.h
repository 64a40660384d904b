/* One static DNS record of the routing document, and the syntax of its value. */
#pragma once

#include "common/routing/domain.h"

enum {
    RECORD_MAX_VALUE = 4096,
    RECORD_MAX_TAG = 15,
    RECORD_DEFAULT_TTL = 300,
    RECORD_MAX_TTL = 86400,
};

/* With their numbers in DNS. */
enum record_type {
    RECORD_CNAME = 5,
    RECORD_MX = 15,
    RECORD_TXT = 16,
    RECORD_CAA = 257,
};

struct dns_record {
    size_t index; /* in the document's list */
    char *name;   /* as domain_parse leaves it */
    enum record_type type;
    uint32_t ttl;                 /* in seconds */
    uint16_t number;              /* an MX's preference, or a CAA's flags */
    char tag[RECORD_MAX_TAG + 1]; /* a CAA's, in lower case */
    char *text; /* a TXT's text, a CAA's value, or the target; "." for a null MX (RFC 7505) */
};

/* Each of these fills in its part of a record. The type must be read before the value. */
bool record_read_name(struct dns_record *record, const char *text, struct error *error);
bool record_read_type(struct dns_record *record, const char *text, struct error *error);
bool record_read_value(struct dns_record *record, const char *text, struct error *error);

bool record_is_null_mx(const struct dns_record *record);
void record_free(struct dns_record *record);
