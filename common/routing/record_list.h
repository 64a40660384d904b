/* The static records of a routing document together: the rules among them, and look-ups. */
#pragma once

#include "common/base/words.h"
#include "common/routing/record.h"

enum {
    RECORDS_MAX = 1000,
    RECORDS_MAX_CHAIN = 8, /* CNAMEs in a row */
    /* These two keep every reply within what TCP can carry. */
    RECORDS_MAX_A_NAME = 64,
    RECORDS_MAX_BYTES_A_NAME = 16384,
};

struct record_list {
    struct dns_record *items;
    size_t count;
};

/*
 * Sorts the records for look-ups, and checks them against each other, the zones and the zones'
 * nameservers. The message starts with the field at fault: "records[2].name: ...".
 */
bool record_list_seal(struct record_list *list, const struct words *zones,
                      const struct words *nameservers, struct error *error);

/* The records of one name, in the document's order. They still belong to `list`. */
struct record_list record_list_at(const struct record_list *list, const char *name);

/* NULL if the name has none. */
const struct dns_record *record_list_cname(const struct record_list *list, const char *name);

/* Whether the name, or any name under it, has a record. */
bool record_list_covers(const struct record_list *list, const char *name);

void record_list_free(struct record_list *list);
