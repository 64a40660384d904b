/* One of a site's "rules": its conditions, and the keys that it sets for the requests that match.
 */
#pragma once

#include "common/site/condition.h"
#include "common/site/rule_keys.h"

/* The first and the last bytes of a path, with letters in lower case. */
struct path_ends {
    uint64_t first[2];
    uint64_t last;
};

/* What those must be, under a mask, for a rule to be worth a closer look. */
struct path_filter {
    struct path_ends mask;
    struct path_ends ends;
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

/* A final slash does not count, since a rule may match without it. */
struct path_ends path_ends_of(struct span path);

static inline bool path_filter_passes(const struct path_filter *filter,
                                      const struct path_ends *path)
{
    return (path->first[0] & filter->mask.first[0]) == filter->ends.first[0] &&
           (path->first[1] & filter->mask.first[1]) == filter->ends.first[1] &&
           (path->last & filter->mask.last) == filter->ends.last;
}
