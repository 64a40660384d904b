/* Pinning objects to surrogates. Each change reaches the manifests at once. */
#pragma once

#include "controller/core/caller.h"
#include "controller/core/fleet.h"
#include "controller/db/page.h"

/* A site's pins, with how each stands on its surrogates. */
json_t *pins_list(struct fleet *fleet, const char *site, struct page page, struct fault *fault);

/*
 * Pins all of `objects` or none, after completing them as catalogue_complete does. Unless
 * `surrogates` is a list of names, it is to all, present and future.
 */
bool pins_add(struct fleet *fleet, const struct caller *caller, const char *site, json_t *objects,
              const json_t *surrogates, struct fault *fault);

bool pins_remove(struct fleet *fleet, const char *site, const char *path, struct fault *fault);
