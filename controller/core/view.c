#include "controller/core/view.h"

#include <inttypes.h>
#include <stdlib.h>
#include <xxhash.h>

#include "common/protocol/secret.h"
#include "controller/db/certificates.h"
#include "controller/db/purges.h"
#include "controller/db/sites.h"
#include "controller/db/surrogates.h"

#define MANIFEST_VERSION "manifest_version"

char *manifest_version(struct transaction *transaction)
{
    return db_value(transaction, MANIFEST_VERSION);
}

/* Random and not counted, so that a restored backup cannot repeat one. */
void manifest_renew(struct transaction *transaction)
{
    char *version = secret_generate(8);
    db_set_value(transaction, MANIFEST_VERSION, version);
    free(version);
}

json_t *routing_for_surrogates(struct transaction *transaction)
{
    char *text = db_value(transaction, ROUTING_KEY);
    json_t *document = text ? json_loads(text, 0, NULL) : NULL;
    free(text);
    return document;
}

/* A hash of the content: it holds over a restart, and cannot repeat after a restored backup. */
static void stamp_version(json_t *view)
{
    char *text = json_dumps(view, JSON_COMPACT);
    XXH128_hash_t hash = XXH3_128bits(text, text ? strlen(text) : 0);
    json_object_set_new(view, "version",
                        json_sprintf("%016" PRIx64 "%016" PRIx64, hash.high64, hash.low64));
    free(text);
}

static json_t *read_view(struct transaction *transaction)
{
    char *manifests = manifest_version(transaction);
    json_t *view = json_pack("{so so so ss* sI so*}", "sites", db_sites(transaction, WHOLE_LIST),
                             "roster", db_roster(transaction), "certificates",
                             db_certificates(transaction), "manifest_version", manifests, "terms",
                             (json_int_t)db_consistency_epoch(transaction), "routing",
                             routing_for_surrogates(transaction));
    stamp_version(view);
    /* It may be of a write that has committed, and has yet to raise the fleet's `last_purge`. */
    json_object_set_new(view, "purge_number", json_integer(db_last_purge(transaction)));
    free(manifests);
    return view;
}

static bool replace_view(struct fleet *fleet, int64_t changes, struct error *error)
{
    struct transaction *transaction = db_read(fleet->db);
    json_t *view = read_view(transaction);
    bool is_read = db_finish(transaction, error);
    if (is_read) {
        pthread_mutex_lock(&fleet->lock);
        json_t *earlier = fleet->published;
        fleet->published = view;
        view = earlier;
        fleet->published_changes = changes;
        pthread_mutex_unlock(&fleet->lock);
    }
    json_decref(view);
    return is_read;
}

/* A change is counted after its commit, so a read that begins after the count has all it counts. */
bool fleet_renew_view(struct fleet *fleet, int64_t changes, struct error *error)
{
    pthread_mutex_lock(&fleet->view_lock);
    pthread_mutex_lock(&fleet->lock);
    bool is_current = fleet->published_changes >= changes;
    int64_t latest = fleet->changes;
    pthread_mutex_unlock(&fleet->lock);
    bool renewed = is_current || replace_view(fleet, latest, error);
    pthread_mutex_unlock(&fleet->view_lock);
    return renewed;
}
