/* One of a site's "rules": its conditions, and the keys that it sets for the requests that match.
 */
#pragma once

#include "common/site/condition.h"
#include "common/site/rule_keys.h"

/* The first bytes that a path must have, in lower case, to be worth a closer look. */
struct path_filter {
    uint64_t mask;
    uint64_t bytes;
};

struct named_rule {
    char *name;
    struct condition condition;
    struct condition exception; /* "unless" */
    struct rule keys;

    /* These follow from the rest. */
    bool has_exception;
    bool is_conditional; /* it looks at more than the path */
    unsigned traits;
    enum path_leniency leniency;
    uint64_t name_hash;
};

extern const struct site_key named_rule_keys[];

/* Fills a zeroed rule, to be freed either way. Without a name of its own it takes the scope's. */
bool named_rule_read(struct named_rule *rule, const json_t *definition, struct rule_scope scope,
                     struct error *error);
void named_rule_free(struct named_rule *rule);

struct path_filter named_rule_filter(const struct named_rule *rule);

/* What a filter's bytes are compared with, under its mask. */
uint64_t path_filter_bytes(struct span path);
