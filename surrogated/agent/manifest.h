/*
 * Keeps the static partition in line with the controller's manifest. It goes over the manifest
 * again and again: it fetches what is missing, revalidates what is about to turn stale, and counts
 * an object as held only once it would outlast a power cut.
 *
 * An object that is there on demand, being neither listed nor pinned, is fetched once, and again
 * only if a client has asked for it since. Its copy otherwise turns stale where it is.
 */
#pragma once

#include <jansson.h>

#include "surrogated/serve/service.h"

struct manifest;

struct manifest_options {
    const struct service *service;
    struct pool *chores;
    int64_t rate; /* bytes a second, on average */

    /* How clients reach this surrogate, as its reports say. A reload replaces the object. */
    json_t *const *public;

    /* When nothing is pending any more. */
    void (*settled)(void *context);
    void *context;
};

struct manifest *manifest_create(const struct manifest_options *options);

/* manifest_stop is on its loop, and manifest_free after that loop has stopped. */
void manifest_stop(struct manifest *manifest);
void manifest_free(struct manifest *manifest);

/* Takes a message from GET /manifest, or NULL for none. Call it again when the sites change. */
void manifest_set(struct manifest *manifest, json_t *message);

/* After the sites have changed. `changes` has their names as its keys. */
void manifest_follow_sites(struct manifest *manifest, json_t *changes);

/* The report's "manifest", or NULL. It names each object that is gone only once. */
json_t *manifest_report(struct manifest *manifest);
