#include "controller/push/manifest.h"

#include <xxhash.h>

#include "common/protocol/patch.h"
#include "controller/core/view.h"
#include "controller/push/assignment.h"
#include "controller/push/peer_replicas.h"

/* The manifest that a surrogate was last given. */
struct last_manifest {
    struct table_link link;
    struct text_outline outline;
    char *surrogate;
};

struct manifests {
    char *version;  /* of the hashes; NULL if they must be made again */
    json_t *hashes; /* as peer_replicas_hash gives them */
    struct table last;
};

static struct last_manifest *last_of(struct table_link *link)
{
    return CONTAINER_OF(link, struct last_manifest, link);
}

static void free_last(struct table_link *link)
{
    patch_outline_free(&last_of(link)->outline);
    free(last_of(link)->surrogate);
    free(last_of(link));
}

void manifest_close(struct fleet *fleet)
{
    struct manifests *manifests = fleet->manifests;
    if (!manifests)
        return;
    table_free(&manifests->last, free_last);
    json_decref(manifests->hashes);
    free(manifests->version);
    free(manifests);
}

/* ---- The whole ---- */

static void list_replica(void *objects, const struct replica *replica)
{
    json_array_append_new(objects, json_pack("{ss ss sI so*}", "site", replica->site, "path",
                                             replica->path, "size", (json_int_t)replica->size,
                                             "on_demand", replica->on_demand ? json_true() : NULL));
}

static json_t *list_objects(struct fleet *fleet, struct transaction *transaction,
                            const char *surrogate)
{
    struct roster roster;
    roster_load_one(&roster, fleet, transaction, surrogate);
    json_t *objects = json_array();
    if (roster.count)
        assignment_walk(transaction, roster.members, ASSIGNMENT_WHOLE, list_replica, objects);
    roster_free(&roster);
    return objects;
}

/* With the manifest lock. Every surrogate asks at once, and the walk reads every replica. */
static void renew_hashes(struct fleet *fleet, struct transaction *transaction, const char *version)
{
    if (!fleet->manifests)
        fleet->manifests = memory_zeroed(1, sizeof *fleet->manifests);
    struct manifests *manifests = fleet->manifests;
    if (manifests->version && strcmp(manifests->version, version) == 0)
        return;
    free(manifests->version);
    json_decref(manifests->hashes);
    manifests->hashes = peer_replicas_hash(fleet, transaction);
    struct error reported_later;
    manifests->version = db_check(transaction, &reported_later) ? memory_copy_text(version) : NULL;
    table_each (link, &manifests->last) {
        if (!json_object_get(manifests->hashes, last_of(link)->surrogate)) {
            table_remove(&manifests->last, link);
            free_last(link);
        }
    }
}

static json_t *make_whole(struct fleet *fleet, const char *surrogate, struct fault *fault)
{
    pthread_mutex_lock(&fleet->manifest_lock);
    struct transaction *transaction = db_read(fleet->db);
    char *version = manifest_version(transaction);
    json_t *manifest = NULL;
    if (version) {
        renew_hashes(fleet, transaction, version);
        manifest = json_pack("{ss so}", "version", version, "objects",
                             list_objects(fleet, transaction, surrogate));
        peer_replicas_add(manifest, fleet->manifests->hashes, transaction, surrogate);
    } else {
        fault_set(fault, FAULT_ABSENT, "no placement has been applied yet");
    }
    free(version);
    manifest = fleet_finish_read(transaction, manifest, fault);
    /* Held to the end, so that a crowd of surrogates takes one reader and leaves the rest free. */
    pthread_mutex_unlock(&fleet->manifest_lock);
    return manifest;
}

/* ---- As a patch ---- */

/* Takes over the outline, and returns the one before it, which is zeroed if there was none. */
static struct text_outline swap_outline(struct fleet *fleet, const char *surrogate,
                                        struct text_outline outline)
{
    uint64_t hash = XXH3_64bits(surrogate, strlen(surrogate));
    pthread_mutex_lock(&fleet->manifest_lock);
    struct table_link *link = table_find(&fleet->manifests->last, hash);
    while (link && strcmp(last_of(link)->surrogate, surrogate) != 0)
        link = table_find_next(link);
    struct last_manifest *last = link ? last_of(link) : memory_zeroed(1, sizeof *last);
    if (!link) {
        last->surrogate = memory_copy_text(surrogate);
        table_insert(&fleet->manifests->last, &last->link, hash);
    }
    struct text_outline earlier = last->outline;
    last->outline = outline;
    pthread_mutex_unlock(&fleet->manifest_lock);
    return earlier;
}

/* NULL if nothing is known of the text that the surrogate has. */
static json_t *make_patch(struct fleet *fleet, const char *surrogate, const char *since,
                          struct span text)
{
    struct text_outline outline = patch_outline(text);
    struct text_digest digest = outline.digest;
    struct text_outline earlier = swap_outline(fleet, surrogate, outline);
    json_t *patch = NULL;
    if (strcmp(since, digest.text) == 0)
        patch = json_pack("[[iI]]", 0, (json_int_t)text.length);
    else if (strcmp(since, earlier.digest.text) == 0)
        patch = patch_make(&earlier, text);
    patch_outline_free(&earlier);
    return patch ? json_pack("{ss so}", "digest", digest.text, "patch", patch) : NULL;
}

char *manifest_for(struct fleet *fleet, const char *surrogate, const char *since,
                   struct fault *fault)
{
    json_t *manifest = make_whole(fleet, surrogate, fault);
    if (!manifest)
        return NULL;
    char *whole = json_dumps(manifest, JSON_COMPACT);
    json_decref(manifest);
    if (!whole) {
        fault_set(fault, FAULT_INTERNAL, "not enough memory for the reply");
        return NULL;
    }
    json_t *patch = *since ? make_patch(fleet, surrogate, since, span_of(whole)) : NULL;
    char *patched = json_dumps(patch, JSON_COMPACT);
    json_decref(patch);
    bool is_shorter = patched && strlen(patched) < strlen(whole);
    free(is_shorter ? whole : patched);
    return is_shorter ? patched : whole;
}
