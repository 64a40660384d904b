/*
 * The addresses of the host names that a tenant's write brings in. No look-up may run in the
 * writer's turn. So a write notes the names that it lacks and fails, and is tried again.
 */
#pragma once

#include <jansson.h>

#include "common/base/span.h"

enum {
    LOOKUPS_MAX = 32 /* names in one call of the API */
};

/* A zeroed one is empty. */
struct lookups {
    json_t *by_name; /* lists of addresses as texts; null while a name is only noted */
};

/* The name's addresses, which may be none. NULL if it has not been looked up, and then it is noted.
 */
const json_t *lookups_find(struct lookups *lookups, const char *name);

size_t lookups_count(const struct lookups *lookups);
bool lookups_are_due(const struct lookups *lookups);

/* Looks up the names that are noted, with the system's resolver. It blocks. */
void lookups_run(struct lookups *lookups);

void lookups_free(struct lookups *lookups);
