#include "controller/state/reading.h"

#include <stdlib.h>

#include "common/acme/record.h"
#include "controller/db/acme.h"
#include "controller/db/certificates.h"
#include "controller/db/sites.h"
#include "controller/db/surrogates.h"

/* For more names than this, one query for all is quicker than one for each. */
enum {
    MOST_READ_SINGLY = 1000
};

/* ---- Sites and their certificates ---- */

static json_t *list_for(json_t *certificates, const char *site)
{
    if (!json_is_array(json_object_get(certificates, site)))
        json_object_set_new(certificates, site, json_array());
    return json_object_get(certificates, site);
}

/* These come first, since an older surrogate takes only a site's first. */
static void add_uploaded(json_t *certificates, const struct certificate_row *row)
{
    json_array_append_new(
        list_for(certificates, row->site),
        json_pack("{ss ss ss}", "site", row->site, "certificate", row->chain, "key", row->key));
}

static void add_obtained(json_t *certificates, const struct acme_row *row)
{
    json_t *obtained = json_array();
    acme_record_list_for_serving(row->site, row->record, obtained);
    if (json_array_size(obtained))
        json_array_extend(list_for(certificates, row->site), obtained);
    json_decref(obtained);
}

static void read_site(struct transaction *transaction, const char *name,
                      const struct state_reading *reading)
{
    struct site_row *site = db_site(transaction, name);
    json_object_set(reading->sections[STATE_SITES], name, site ? site->definition : json_null());
    rows_free(site);

    json_t *certificates = reading->sections[STATE_CERTIFICATES];
    json_object_set_new(certificates, name, json_null());
    struct certificate_row *uploaded = db_certificate_with_key(transaction, name);
    if (uploaded)
        add_uploaded(certificates, uploaded);
    rows_free(uploaded);
    struct acme_row *record = db_acme_record(transaction, name);
    if (record)
        add_obtained(certificates, record);
    rows_free(record);
}

static void read_all_sites(struct transaction *transaction, struct state_reading *reading)
{
    struct site_rows sites = db_sites(transaction, WHOLE_LIST);
    for (size_t i = 0; i < sites.count; i++)
        json_object_set(reading->sections[STATE_SITES], sites.items[i].name,
                        sites.items[i].definition);
    rows_free(sites.items);
    struct certificate_rows uploaded = db_certificates(transaction);
    for (size_t i = 0; i < uploaded.count; i++)
        add_uploaded(reading->sections[STATE_CERTIFICATES], &uploaded.items[i]);
    rows_free(uploaded.items);
    struct acme_rows records = db_acme_records(transaction);
    for (size_t i = 0; i < records.count; i++)
        add_obtained(reading->sections[STATE_CERTIFICATES], &records.items[i]);
    rows_free(records.items);
    reading->is_whole[STATE_SITES] = reading->is_whole[STATE_CERTIFICATES] = true;
}

/* ---- The roster: those that are enrolled and have reported ---- */

static json_t *describe_member(const struct surrogate_row *row)
{
    if (!row || !row->key_id)
        return json_null();
    return json_pack("{ss ss ss sb sO*}", "name", row->name, "peer_address", row->peer_address,
                     "key_id", row->key_id, "draining", row->drained, "public",
                     json_object_get(row->status, "public"));
}

static void read_member(struct transaction *transaction, const char *name,
                        const struct state_reading *reading)
{
    struct surrogate_row *row = db_surrogate(transaction, name);
    json_object_set_new(reading->sections[STATE_ROSTER], name, describe_member(row));
    rows_free(row);
}

static void read_roster(struct transaction *transaction, struct state_reading *reading)
{
    struct surrogate_rows rows = db_surrogates(transaction);
    for (size_t i = 0; i < rows.count; i++)
        json_object_set_new(reading->sections[STATE_ROSTER], rows.items[i].name,
                            describe_member(&rows.items[i]));
    rows_free(rows.items);
    reading->is_whole[STATE_ROSTER] = true;
}

/* ---- The whole ---- */

json_t *routing_for_surrogates(struct transaction *transaction)
{
    char *text = db_value(transaction, ROUTING_KEY);
    json_t *document = text ? json_loads(text, 0, NULL) : NULL;
    free(text);
    return document;
}

static json_t *read_values(struct transaction *transaction, bool with_routing)
{
    char *manifests = db_value(transaction, MANIFEST_VERSION_KEY);
    json_t *values = json_pack("{ss? sI}", "manifest_version", manifests, "terms",
                               (json_int_t)db_consistency_epoch(transaction));
    free(manifests);
    if (with_routing)
        json_object_update_new(values,
                               json_pack("{so?}", "routing", routing_for_surrogates(transaction)));
    return values;
}

struct state_reading state_read(struct transaction *transaction,
                                json_t *const touched[TOUCH_KIND_COUNT])
{
    bool is_all = json_object_size(touched[TOUCH_ALL]) > 0;
    bool is_fleet = is_all || json_object_size(touched[TOUCH_FLEET]) > 0;
    struct state_reading reading = {
        .sections = {json_object(), json_object(), json_object(),
                     read_values(transaction, is_fleet)},
    };
    const char *name;
    json_t *unused;
    if (is_all || json_object_size(touched[TOUCH_SITE]) > MOST_READ_SINGLY)
        read_all_sites(transaction, &reading);
    else
        json_object_foreach (touched[TOUCH_SITE], name, unused)
            read_site(transaction, name, &reading);
    if (is_fleet)
        read_roster(transaction, &reading);
    else
        json_object_foreach (touched[TOUCH_MEMBER], name, unused)
            read_member(transaction, name, &reading);
    return reading;
}

void state_reading_free(struct state_reading *reading)
{
    for (size_t i = 0; i < STATE_SECTION_COUNT; i++)
        json_decref(reading->sections[i]);
}
