/* What stands under a rule's "if" or "unless". A zeroed condition always holds. */
#pragma once

#include "common/base/network_list.h"
#include "common/base/words.h"
#include "common/match/pattern.h"
#include "common/match/request_facts.h"
#include "common/site/site_schema.h"

/* A query parameter, a header or a cookie. The empty pattern also matches its absence. */
struct named_patterns {
    char *name;
    struct patterns patterns;
};

struct named_pattern_list {
    struct named_patterns *items;
    size_t count;
};

struct condition {
    struct patterns paths; /* decoded */
    struct expression *path_regex;

    struct patterns hosts;
    struct words methods;
    struct words schemes;
    struct words countries;
    struct network_list clients;
    struct named_pattern_list query;
    struct named_pattern_list headers;
    struct named_pattern_list cookies;
};

extern const struct site_key condition_keys[];

static inline bool condition_reads_path(const struct condition *condition)
{
    return condition->paths.count || condition->path_regex;
}

/* Whether it looks at anything but the path. */
bool condition_reads_more(const struct condition *condition);

/* Origins differ on which one counts if a parameter, a header or a cookie is given twice. */
enum repeated_values {
    ANY_VALUE,
    ALL_VALUES, /* and a header counts as present only under its exact name */
};

/* Whether those other keys hold. */
bool condition_holds(const struct condition *condition, const struct request_facts *facts,
                     enum repeated_values values);

enum path_leniency {
    PATH_EXACTLY,
    PATH_AS_ALIASES, /* also in another case or with a final slash, as many origins take it */
};

/* Whether the keys for the path hold for one decoded reading of it. */
enum expression_verdict condition_judge_path(const struct condition *condition, struct span path,
                                             enum path_leniency leniency);
