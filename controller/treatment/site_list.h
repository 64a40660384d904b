/* All the sites of a fleet, as they are or as they would be, and which of them has a host. */
#pragma once

#include "common/site/site.h"

struct listed_site {
    struct site site;
    json_t *keys;      /* its definition, with its preset's defaults */
    json_t *rules;     /* the definition of each of site.rules */
    uint64_t *matches; /* how many requests each of those has matched */
    bool is_tested;    /* the proposal names it, or deletes it */
};

/* A zeroed one is empty. */
struct site_list {
    struct listed_site **items;
    size_t count;
    json_t *by_host; /* these two lead to an index */
    json_t *by_routing_host;
    bool keeps_secrets; /* the caller's to set, if its definitions have them all */
};

/*
 * Checks the definition, and adds it. Unless the list keeps secrets, each gets a stand-in, so that
 * they compare as equal. It fails if another site has one of its hosts.
 */
bool site_list_add(struct site_list *list, const char *name, const json_t *definition,
                   bool is_tested, struct error *error);

/* As a surrogate chooses, or NULL. `host` becomes the one that the site's rules see. */
struct listed_site *site_list_find(const struct site_list *list, struct span *host);

void site_list_free(struct site_list *list);
