/* The table of a rule's keys, and laying one set of them over another. */
#pragma once

#include "common/site/rule.h"

enum rule_trait {
    TRAIT_ANSWER = 1 << 0,  /* deny, redirect and respond, which replace one another */
    TRAIT_ACCESS = 1 << 1,  /* it decides who gets an object */
    TRAIT_FETCH = 1 << 2,   /* it decides what the origin is asked */
    TRAIT_STORAGE = 1 << 3, /* it decides whether a reply is stored, or for how long */
    TRAIT_KEY = 1 << 4,     /* it decides which query parameters are in the key */
    TRAIT_ADDS = 1 << 5,    /* a rule's list is added to the one below it */
    TRAIT_STACKS = 1 << 6,  /* the same, but only to another rule's */
};

extern const struct site_key rule_keys[];

/* What the keys of a site, a path or a rule may refer to. */
struct rule_scope {
    const char *site_name;
    const char *name; /* of the rule or the path; "" for the site's own keys */
    const struct origin_pool *pools;
    size_t pool_count;
    const struct expression *path_regex;
    bool is_named_rule;
};

/* Once the keys are read from `definition`: checks them against one another and their scope. */
bool rule_finish(struct rule *rule, const json_t *definition, const struct rule_scope *scope,
                 struct error *error);

/* Those of the keys that were given. */
unsigned rule_traits(const struct rule *rule);

/* The variables that its templates use. */
unsigned rule_variables(const struct rule *rule);

/* Whether it refuses, limits, or demands a password or a signature. */
bool rule_restricts(const struct rule *rule);

/* Gives `rule` the keys that `top` sets. They stay `top`'s, and `rule` must not be freed. */
void rule_inherit(struct rule *rule, const struct rule *top);

/* A path's keys with those of the rules that matched. Start with a copy of the path's. */
struct merged_rule {
    struct rule rule;
    uint64_t from_rules; /* these two have bits as `given` has */
    uint64_t own_lists;
};

/* `keys` are those of `top`'s that are taken. */
void rule_merge(struct merged_rule *merged, const struct rule *top, uint64_t keys);

/* Its keys but for those that impose or lift a restriction. An answer of its own is among them. */
uint64_t rule_keys_beside_access(const struct rule *rule);

/* Adds its restrictions and lifts none. False if it wants other passwords or signatures. */
bool rule_add_restrictions(struct merged_rule *merged, const struct rule *top);

void rule_free_merged(struct merged_rule *merged);
