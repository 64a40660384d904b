/*
 * The sites that this surrogate serves, in generations that never change. Each loop counts its own
 * users of a generation through a view, so that a request writes to nothing that loops share.
 */
#pragma once

#include "surrogated/sites/site_index.h"

struct sites;
struct site_view;

struct sites *sites_create(struct site_counters *site_counters, size_t loop_count);

/* Once the loops have stopped. */
void sites_free(struct sites *sites);

/*
 * From one thread at a time. The first takes {NAME: definition, or null to remove the site}, and
 * the second a list of named definitions. On failure the old ones stay.
 */
bool sites_change(struct sites *sites, json_t *changes, struct error *error);
bool sites_replace(struct sites *sites, const json_t *definitions, struct error *error);

/* The calling loop's view of the present sites, to be released on it. NULL if none were given. */
struct site_view *sites_view(struct sites *sites);
struct site_view *site_view_retain(struct site_view *view);
void site_view_release(struct site_view *view);

/*
 * These return NULL for no site. A site lasts as long as the view. Beside its hosts, it has its
 * routing host and the names below that. Among wildcards, the longest wins.
 */
const struct served_site *site_view_by_host(const struct site_view *view, struct span host);
const struct served_site *site_view_by_name(const struct site_view *view, struct span name);

/* Some site whose rules need the client's country. */
const struct served_site *site_view_using_country(const struct site_view *view);

/* Whether there are sites, and all send every plain request to HTTPS. */
bool site_view_is_https_only(const struct site_view *view);

/* Visits each site that differs in the two views, either of which may be NULL. */
void site_view_compare(const struct site_view *earlier, const struct site_view *later,
                       site_change_visitor *visit, void *context);

/* Each origin of each pool that has a health_path. The view may be NULL. */
void site_view_visit_checked(const struct site_view *view, origin_visitor *visit, void *context);
