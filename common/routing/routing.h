/* The operator's routing document, which docs/reference/routing.md describes. */
#pragma once

#include <jansson.h>

#include "common/base/words.h"
#include "common/routing/domain.h"
#include "common/routing/prefix_map.h"
#include "common/routing/record_list.h"

enum {
    ROUTING_MAX_NAMES = 64,
    ROUTING_MAX_ZONE = DOMAIN_MAX_NAME - DOMAIN_MAX_LABEL - 1, /* a surrogate's name fits before */
    ROUTING_MAX_NAMESERVERS = 8,
    ROUTING_MAX_RULES = 10000,
    ROUTING_MAX_CIDRS = 250000, /* of all rules together */
    ROUTING_MAX_PREFERRED = 32, /* the surrogates of one rule */
    ROUTING_DEFAULT_TTL = 5,
    ROUTING_MAX_TTL = 3600,
};

enum routing_mode {
    ROUTING_STRICT,
    ROUTING_LENIENT, /* ignores the unknown keys and record types of a newer controller */
};

struct routing {
    struct words names; /* as domain_parse leaves them, like the nameservers */
    struct words nameservers;
    struct words https_names;
    bool has_https_names; /* it has that key, even if the list is empty */
    char *hostmaster;     /* "user@domain", or NULL */
    uint32_t ttl;         /* in seconds */
    struct words *rules;  /* for each of "networks", its surrogates in order of preference */
    size_t rule_count;
    struct prefix_map cidrs; /* yields indexes of `rules` */
    struct record_list records;
};

/*
 * A NULL document counts as {}. The surrogates that it names need not exist. On failure there is
 * nothing to free, and the message starts with the field at fault: "networks[2].cidrs[0]: ...".
 */
bool routing_read(struct routing *routing, const json_t *document, enum routing_mode mode,
                  struct error *error);

void routing_free(struct routing *routing);
