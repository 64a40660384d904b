#include "controller/push/manifest.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/cost/cost.h"
#include "common/plan/key.h"
#include "common/protocol/fleet.h"
#include "controller/core/site_lookup.h"
#include "controller/core/view.h"
#include "controller/push/assignment.h"

struct hashing {
    struct transaction *transaction;
    json_t *site_indices; /* {NAME: index in `sites`} */
    struct site *sites;
    size_t site_count;
    struct key key;
    struct buffer text;
    struct buffer size_classes;
};

static const struct site *find_site(struct hashing *hashing, const char *name)
{
    const json_t *index = json_object_get(hashing->site_indices, name);
    if (index)
        return &hashing->sites[json_integer_value(index)];
    hashing->sites = memory_resize(hashing->sites, hashing->site_count + 1, sizeof *hashing->sites);
    struct site *site = &hashing->sites[hashing->site_count];
    if (!sites_load(hashing->transaction, name, site, &(struct fault){0}))
        return NULL;
    json_object_set_new(hashing->site_indices, name,
                        json_integer((json_int_t)hashing->site_count++));
    return site;
}

static void hash_replica(void *context, const struct replica *replica)
{
    struct hashing *hashing = context;
    const struct site *site = find_site(hashing, replica->site);
    if (!site)
        return;
    key_make_pushed(&hashing->key, site, span_of(replica->path));
    buffer_format(&hashing->text, "%0*" PRIx64, FLEET_HASH_DIGITS, hashing->key.hash);
    buffer_format(&hashing->size_classes, "%0*x", FLEET_CLASS_DIGITS, size_class_of(replica->size));
}

static void set_text(json_t *object, const char *name, const struct buffer *text)
{
    if (text->length)
        json_object_set_new(object, name, json_stringn_nocheck(text->data, text->length));
}

/* Makes {SURROGATE: hashes} and {SURROGATE: size classes}, for those that are to hold anything. */
static void hash_assignments(struct fleet *fleet, struct transaction *transaction,
                             const struct roster *roster)
{
    struct hashing hashing = {.transaction = transaction, .site_indices = json_object()};
    json_t *hashes = json_object();
    json_t *size_classes = json_object();
    for (size_t i = 0; i < roster->count; i++) {
        buffer_clear(&hashing.text);
        buffer_clear(&hashing.size_classes);
        assignment_walk(transaction, &roster->members[i], ASSIGNMENT_WHOLE, hash_replica, &hashing);
        set_text(hashes, roster->members[i].name, &hashing.text);
        set_text(size_classes, roster->members[i].name, &hashing.size_classes);
    }
    shared_json_release(fleet->hashes);
    fleet->hashes =
        shared_json_create(json_pack("{so so}", "replicas", hashes, "replica_sizes", size_classes));
    for (size_t i = 0; i < hashing.site_count; i++)
        site_free(&hashing.sites[i]);
    free(hashing.sites);
    json_decref(hashing.site_indices);
    buffer_free(&hashing.text);
    buffer_free(&hashing.size_classes);
    key_free(&hashing.key);
}

static void list_replica(void *objects, const struct replica *replica)
{
    json_array_append_new(objects, json_pack("{ss ss sI so*}", "site", replica->site, "path",
                                             replica->path, "size", (json_int_t)replica->size,
                                             "on_demand", replica->on_demand ? json_true() : NULL));
}

static json_t *list_objects(struct transaction *transaction, const struct member *member)
{
    json_t *objects = json_array();
    if (member)
        assignment_walk(transaction, member, ASSIGNMENT_WHOLE, list_replica, objects);
    return objects;
}

/* With the manifest lock. Every surrogate asks at once, and the walk reads every replica. */
static void renew_hashes(struct fleet *fleet, struct transaction *transaction, const char *version,
                         const struct roster *roster)
{
    if (fleet->hashes_version && strcmp(fleet->hashes_version, version) == 0)
        return;
    free(fleet->hashes_version);
    hash_assignments(fleet, transaction, roster);
    struct error reported_later;
    fleet->hashes_version =
        db_check(transaction, &reported_later) ? memory_copy_text(version) : NULL;
}

static json_t *of_others(const struct shared_json *hashes, const char *key, const char *surrogate)
{
    json_t *others = json_copy(json_object_get(hashes->document, key));
    json_object_del(others, surrogate);
    return others;
}

json_t *manifest_for(struct fleet *fleet, const char *surrogate, struct shared_json **source,
                     struct fault *fault)
{
    pthread_mutex_lock(&fleet->manifest_lock);
    struct transaction *transaction = db_read(fleet->db);
    char *version = manifest_version(transaction);
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    json_t *manifest = NULL;
    if (version) {
        renew_hashes(fleet, transaction, version, &roster);
        *source = shared_json_hold(fleet->hashes);
        manifest = json_pack("{ss so so so}", "version", version, "objects",
                             list_objects(transaction, roster_find(&roster, surrogate)), "replicas",
                             of_others(*source, "replicas", surrogate), "replica_sizes",
                             of_others(*source, "replica_sizes", surrogate));
    } else {
        fault_set(fault, FAULT_ABSENT, "no placement has been applied yet");
    }
    roster_free(&roster);
    free(version);
    manifest = fleet_finish_read(transaction, manifest, fault);
    /* Held to the end, so that a crowd of surrogates takes one reader and leaves the rest free. */
    pthread_mutex_unlock(&fleet->manifest_lock);
    return manifest;
}
