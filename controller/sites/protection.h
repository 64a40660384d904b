/* Tells which changes of a site may let in requests that were refused. site_diff asks it. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

/* Where in a definition a change is. A set of protections has a bit for each protecting key. */
struct protection_place {
    const char *key;       /* the innermost */
    unsigned in_site;      /* the protections that the earlier definition had anywhere */
    const char *condition; /* "if" or "unless" while inside one, and else NULL */
    unsigned imposed;      /* the protections that the rule of that condition switches on */
    unsigned lifted;       /* and off */
};

struct protection_place protection_start(const json_t *before);

/* Moves to a key of an object of the later definition. `key` must outlast the place. */
void protection_enter(struct protection_place *place, const json_t *object, const char *key);

/* A new string, or NULL if the change weakens nothing. An absent value is NULL. */
json_t *protection_warning(const struct protection_place *place, const json_t *change,
                           const json_t *before, const json_t *after);

/* The same for rules in a new order, with the place that each had; SIZE_MAX for a new one. */
json_t *protection_order_warning(const json_t *rules, const size_t *earlier_places);
