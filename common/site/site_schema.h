/* The table of a site's keys, for site.c: what each may hold, and where its value goes. */
#pragma once

#include "common/base/units.h"
#include "common/site/site.h"

#define SITE_HIDDEN_SECRET "(hidden)"

/* The keys of a rule belong to both. */
enum site_schema {
    SITE_KEYS_OF_SITE = 1,
    SITE_KEYS_OF_PATH = 2,
};

/* Fills a zeroed site, or for a path its `rule`. What is absent gets its default. */
bool site_schema_read(struct site *site, const json_t *object, enum site_schema which,
                      struct error *error);

/* Gives a path those keys of a rule that it lacks and the site has. */
void site_schema_inherit(json_t *path, const json_t *site);

bool site_schema_add(json_t *object, enum site_schema which, const char *key, const char *value,
                     struct error *error);
