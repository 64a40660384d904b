#include "controller/sites/sites.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/protocol/fleet.h"
#include "common/site/key.h"
#include "controller/core/site_lookup.h"
#include "controller/core/view.h"
#include "controller/db/layouts.h"
#include "controller/db/pins.h"
#include "controller/db/placements.h"
#include "controller/db/prefetches.h"
#include "controller/db/purges.h"
#include "controller/db/sites.h"
#include "controller/db/surrogates.h"
#include "controller/purge/purges.h"

json_t *sites_list(struct fleet *fleet, struct page page, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    json_t *sites = fleet_finish_read(transaction, sites_definitions(transaction, page), fault);
    for (size_t i = 0; i < json_array_size(sites); i++)
        site_hide_secrets(json_array_get(sites, i));
    return sites;
}

json_t *sites_show(struct fleet *fleet, const char *name, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    json_t *site = fleet_finish_read(transaction, sites_find(transaction, name, fault), fault);
    site_hide_secrets(site);
    return site;
}

static bool check_hosts(struct transaction *transaction, const struct site *site,
                        struct fault *fault)
{
    bool unclaimed = true;
    for (size_t i = 0; unclaimed && site_claim(site, i); i++) {
        char *owner = db_host_owner(transaction, site_claim(site, i));
        if (owner && strcmp(owner, site->name) != 0)
            unclaimed = REFUSE(fault, FAULT_CONFLICT,
                               "%s: \"%s\" belongs to site \"%s\"; take it from there first",
                               i < site->hosts.count ? "hosts" : "routing_host",
                               site_claim(site, i), owner);
        free(owner);
    }
    return unclaimed;
}

static void forget_origin_rtts(struct transaction *transaction, const char *site)
{
    char *target = memory_format(FLEET_ORIGIN_PREFIX "%s", site);
    db_forget_rtts_to(transaction, target);
    free(target);
}

static void renew_manifests_naming(struct transaction *transaction, const char *site)
{
    if (db_layout_has_site(transaction, db_applied_placement(transaction).layout, site) ||
        db_site_has_pins(transaction, site) || db_site_is_prefetching(transaction, site))
        manifest_renew(transaction);
}

/* Drops what was true only of the earlier definition. Fails if a new site has no room. */
static bool make_way(struct transaction *transaction, const struct site *site, struct fault *fault)
{
    struct site earlier;
    if (!sites_load(transaction, site->name, &earlier, &(struct fault){0}))
        return db_site_count(transaction) < SITES_MAX ||
               REFUSE(fault, FAULT_CONFLICT, "there are %d sites, which is the limit", SITES_MAX);
    if (strcmp(earlier.pool.origins.items[0].server.text,
               site->pool.origins.items[0].server.text) != 0)
        forget_origin_rtts(transaction, site->name);
    if (!key_same_for(&earlier, site))
        renew_manifests_naming(transaction, site->name);
    site_free(&earlier);
    return true;
}

/* No surrogate can take a site for an available one if there never was one of its name. */
static int64_t when_strong(struct transaction *transaction, const char *name)
{
    bool is_known = sites_require(transaction, name, &(struct fault){0}) ||
                    db_site_has_purges(transaction, name);
    return is_known ? MAX(clock_wall(), db_consistency_epoch(transaction) + 1) : 0;
}

bool sites_store(struct transaction *transaction, const struct site *site, struct fault *fault)
{
    if (!check_hosts(transaction, site, fault) || !make_way(transaction, site, fault))
        return false;
    int64_t since = site->is_strong ? when_strong(transaction, site->name) : 0;
    db_put_site(transaction, site);
    db_set_strong(transaction, site->name, site->is_strong, since);
    return true;
}

static bool store(struct fleet *fleet, const struct site *site, struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    return sites_store(transaction, site, fault) ? fleet_publish(fleet, transaction, &fault->error)
                                                 : fleet_abandon(transaction, fault);
}

json_t *sites_put(struct fleet *fleet, const char *name, const json_t *definition,
                  struct fault *fault)
{
    struct site site;
    if (!site_from_json(&site, name, definition, &fault->error)) {
        fault->kind = FAULT_INVALID;
        return NULL;
    }
    json_t *stored = store(fleet, &site, fault) ? site_to_json(&site) : NULL;
    if (stored)
        log_info("site %s was stored", name);
    site_hide_secrets(stored);
    site_free(&site);
    return stored;
}

void sites_remove(struct transaction *transaction, const char *name)
{
    renew_manifests_naming(transaction, name);
    db_drop_site_replicas(transaction, name);
    forget_origin_rtts(transaction, name);
    purges_add_for_site(transaction, name);
    db_delete_site(transaction, name);
}

bool sites_delete(struct fleet *fleet, const char *name, struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    if (!sites_require(transaction, name, fault))
        return fleet_abandon(transaction, fault);
    sites_remove(transaction, name);
    if (!fleet_publish(fleet, transaction, &fault->error))
        return false;
    log_info("site %s was deleted", name);
    return true;
}
