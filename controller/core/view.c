#include "controller/core/view.h"

#include <inttypes.h>
#include <stdlib.h>
#include <xxhash.h>

#include "common/acme/record.h"
#include "common/base/json_fields.h"
#include "common/protocol/secret.h"
#include "controller/core/site_lookup.h"
#include "controller/db/acme.h"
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

/* Those that are enrolled and have reported. */
static json_t *list_roster(struct transaction *transaction)
{
    struct surrogate_rows rows = db_surrogates(transaction);
    json_t *roster = json_array();
    for (size_t i = 0; i < rows.count; i++) {
        const struct surrogate_row *row = &rows.items[i];
        if (row->key_id)
            json_array_append_new(roster, json_pack("{ss ss ss sb sO*}", "name", row->name,
                                                    "peer_address", row->peer_address, "key_id",
                                                    row->key_id, "draining", row->drained, "public",
                                                    json_object_get(row->status, "public")));
    }
    rows_free(rows.items);
    return roster;
}

/* The uploaded ones come first, since an older surrogate takes only a site's first. */
static json_t *list_certificates(struct transaction *transaction)
{
    struct certificate_rows rows = db_certificates(transaction);
    json_t *certificates = json_array();
    for (size_t i = 0; i < rows.count; i++) {
        const struct certificate_row *row = &rows.items[i];
        json_array_append_new(certificates, json_pack("{ss ss ss}", "site", row->site,
                                                      "certificate", row->chain, "key", row->key));
    }
    rows_free(rows.items);
    struct acme_rows records = db_acme_records(transaction);
    for (size_t i = 0; i < records.count; i++)
        acme_record_list_for_serving(records.items[i].site, records.items[i].record, certificates);
    rows_free(records.items);
    return certificates;
}

static json_t *read_view(struct transaction *transaction)
{
    char *manifests = manifest_version(transaction);
    json_t *view = json_pack(
        "{so so so ss* sI so*}", "sites", sites_definitions(transaction, WHOLE_LIST), "roster",
        list_roster(transaction), "certificates", list_certificates(transaction),
        "manifest_version", manifests, "terms", (json_int_t)db_consistency_epoch(transaction),
        "routing", routing_for_surrogates(transaction));
    stamp_version(view);
    /* It may be of a write that has committed, and has yet to raise the fleet's `last_purge`. */
    json_object_set_new(view, "purge_number", json_integer(db_last_purge(transaction)));
    free(manifests);
    return view;
}

static bool replace_view(struct fleet *fleet, int64_t changes, struct error *error)
{
    struct transaction *transaction = db_read(fleet->db);
    struct shared_json *view = shared_json_create(read_view(transaction));
    bool is_read = db_finish(transaction, error);
    if (is_read) {
        pthread_mutex_lock(&fleet->lock);
        struct shared_json *earlier = fleet->published;
        fleet->published = view;
        view = earlier;
        fleet->published_changes = changes;
        pthread_mutex_unlock(&fleet->lock);
    }
    shared_json_release(view);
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

bool view_is_at(const struct fleet *fleet, const char *version)
{
    return strcmp(field_text(fleet->published->document, "version"), version) == 0;
}
