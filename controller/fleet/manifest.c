#include "controller/fleet/manifest.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/fleet.h"
#include "common/key.h"
#include "common/memory.h"
#include "common/secret.h"
#include "controller/fleet/roster.h"
#include "controller/fleet/sites.h"
#include "controller/state/layouts.h"
#include "controller/state/placements.h"

#define MANIFEST_VERSION "manifest_version"

struct hashing {
    struct transaction *transaction;
    struct roster roster;
    struct buffer *texts; /* [member] */
    struct site site;     /* of the last replica */
    struct key key;
};

char *manifest_version(struct transaction *transaction)
{
    return state_value(transaction, MANIFEST_VERSION);
}

/* Random and not counted, so that a restored backup cannot repeat one. */
void manifest_renew(struct transaction *transaction)
{
    char *version = secret_generate(8);
    state_set_value(transaction, MANIFEST_VERSION, version);
    free(version);
}

static void hash_replica(void *context, const struct replica *replica)
{
    struct hashing *hashing = context;
    if (!hashing->site.name || strcmp(hashing->site.name, replica->site) != 0) {
        site_free(&hashing->site);
        if (!sites_load(hashing->transaction, replica->site, &hashing->site, &(struct fault){0}))
            return;
    }
    const struct member *member = roster_find(&hashing->roster, replica->surrogate);
    if (!member)
        return;
    key_make_pushed(&hashing->key, &hashing->site, span_of(replica->path));
    buffer_format(&hashing->texts[member - hashing->roster.members], "%0*" PRIx64,
                  FLEET_HASH_DIGITS, hashing->key.hash);
}

/* {SURROGATE: hashes}, for those that are to hold anything. */
static json_t *hash_layout(struct fleet *fleet, struct transaction *transaction, int64_t layout)
{
    struct hashing hashing = {.transaction = transaction};
    roster_load(&hashing.roster, fleet, transaction);
    hashing.texts = memory_zeroed(hashing.roster.count, sizeof *hashing.texts);
    state_walk_layout(transaction, layout, hash_replica, &hashing);

    json_t *hashes = json_object();
    for (size_t i = 0; i < hashing.roster.count; i++) {
        struct buffer *text = &hashing.texts[i];
        if (text->length)
            json_object_set_new(hashes, hashing.roster.members[i].name,
                                json_stringn_nocheck(text->data, text->length));
        buffer_free(text);
    }
    free(hashing.texts);
    key_free(&hashing.key);
    site_free(&hashing.site);
    roster_free(&hashing.roster);
    return hashes;
}

/* With the manifest lock. Every surrogate asks at once, and the walk reads every replica. */
static json_t *hashes_of_others(struct fleet *fleet, struct transaction *transaction,
                                const char *version, int64_t layout, const char *surrogate)
{
    if (!fleet->hashes_version || strcmp(fleet->hashes_version, version) != 0) {
        json_decref(fleet->hashes);
        free(fleet->hashes_version);
        fleet->hashes = hash_layout(fleet, transaction, layout);
        struct error reported_later;
        fleet->hashes_version =
            state_check(transaction, &reported_later) ? memory_copy_text(version) : NULL;
    }
    json_t *others = json_copy(fleet->hashes);
    json_object_del(others, surrogate);
    return others;
}

json_t *manifest_for(struct fleet *fleet, const char *surrogate, struct fault *fault)
{
    pthread_mutex_lock(&fleet->manifest_lock);
    struct transaction *transaction = state_read(fleet->state);
    char *version = manifest_version(transaction);
    int64_t layout = state_applied_placement(transaction).layout;
    json_t *manifest = NULL;
    if (version)
        manifest = json_pack("{ss so so}", "version", version, "objects",
                             state_manifest_objects(transaction, layout, surrogate), "replicas",
                             hashes_of_others(fleet, transaction, version, layout, surrogate));
    else
        fault_set(fault, FAULT_ABSENT, "no placement has been applied yet");
    free(version);
    manifest = fleet_finish_read(transaction, manifest, fault);
    /* Held to the end, so that a crowd of surrogates takes one reader and leaves the rest free. */
    pthread_mutex_unlock(&fleet->manifest_lock);
    return manifest;
}
