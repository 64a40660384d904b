#include "controller/sites/versions.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/timestamp.h"
#include "common/base/units.h"
#include "common/protocol/secret.h"
#include "controller/core/site_lookup.h"
#include "controller/db/site_versions.h"
#include "controller/sites/site_diff.h"

/* Each has room for the last change of the largest site, or of all sites. */
static const struct version_bound bound_of_a_site = {.count = 100, .bytes = 64 * MIB};
static const struct version_bound bound_of_all = {.count = 20000, .bytes = 256 * MIB};

/* Takes over the row. */
static struct version_tag tag_of(struct version_row *row)
{
    struct version_tag tag = {0};
    if (row) {
        tag.number = row->version;
        snprintf(tag.etag, sizeof tag.etag, "\"%" PRId64 "-%.16s\"", row->version, row->stamp);
    }
    rows_free(row);
    return tag;
}

struct version_tag versions_current(struct transaction *transaction, const char *site)
{
    return tag_of(db_current_version(transaction, site));
}

void versions_add(struct transaction *transaction, const char *site, const char *token,
                  int64_t size)
{
    char *stamp = secret_generate(8);
    struct version_row row = {db_newest_version(transaction, site) + 1, stamp, clock_wall(), token,
                              size};
    db_retire_version(transaction, site);
    db_add_version(transaction, site, &row);
    db_trim_site_versions(transaction, site, bound_of_a_site);
    free(stamp);
}

void versions_trim(struct transaction *transaction)
{
    db_trim_all_versions(transaction, bound_of_all);
}

static void refuse_version(struct transaction *transaction, const char *site, int64_t number,
                           struct fault *fault)
{
    int64_t newest = db_newest_version(transaction, site);
    if (newest == 0)
        sites_refuse_absent(site, fault);
    else if (number > newest)
        fault_set(fault, FAULT_ABSENT,
                  "there is no version %" PRId64 " of site \"%s\"; the newest is %" PRId64, number,
                  site, newest);
    else
        fault_set(fault, FAULT_GONE, "version %" PRId64 " of site \"%s\" is no longer kept", number,
                  site);
}

/* The versions up to this one are hidden from the caller. */
static int64_t last_hidden(struct transaction *transaction, const struct caller *caller,
                           const char *site)
{
    return caller_tenant(caller) ? db_last_former_version(transaction, site) : 0;
}

json_t *versions_find(struct transaction *transaction, const struct caller *caller,
                      const char *site, int64_t number, struct version_tag *tag,
                      struct fault *fault)
{
    json_t *definition = number > last_hidden(transaction, caller, site)
                             ? db_version_definition(transaction, site, number)
                             : NULL;
    if (!definition)
        refuse_version(transaction, site, number, fault);
    else if (tag)
        *tag = tag_of(db_version(transaction, site, number));
    return definition;
}

json_t *versions_list(struct fleet *fleet, const struct caller *caller, const char *site,
                      struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    struct version_rows rows = db_versions(transaction, site);
    json_t *list = rows.count ? json_array() : NULL;
    int64_t hidden = last_hidden(transaction, caller, site);
    for (size_t i = 0; i < rows.count && rows.items[i].version > hidden; i++) {
        const struct version_row *row = &rows.items[i];
        json_array_append_new(list, json_pack("{sI ss ss?}", "version", (json_int_t)row->version,
                                              "created", timestamp_format(row->created).text,
                                              "token", row->token));
    }
    if (!list)
        sites_refuse_absent(site, fault);
    rows_free(rows.items);
    return fleet_finish_read(transaction, list, fault);
}

/* [before, after]. Before version 1 there was only the name. */
static json_t *find_pair(struct transaction *transaction, const struct caller *caller,
                         const char *site, int64_t from, int64_t to, struct fault *fault)
{
    json_t *after = versions_find(transaction, caller, site, to, NULL, fault);
    if (!after)
        return NULL;
    json_t *before = from ? versions_find(transaction, caller, site, from, NULL, fault)
                          : json_pack("{ss}", "name", site);
    if (before)
        return json_pack("[oo]", before, after);
    json_decref(after);
    return NULL;
}

json_t *versions_compare(struct fleet *fleet, const struct caller *caller, const char *site,
                         int64_t from, int64_t to, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    to = to ? to : db_newest_version(transaction, site);
    if (!from && to - 1 > last_hidden(transaction, caller, site))
        from = to - 1;
    json_t *pair = fleet_finish_read(transaction,
                                     find_pair(transaction, caller, site, from, to, fault), fault);
    if (!pair)
        return NULL;
    json_t *changes = site_diff(json_array_get(pair, 0), json_array_get(pair, 1));
    json_decref(pair);
    return json_pack("{so? sI so}", "from", from ? json_integer(from) : NULL, "to", (json_int_t)to,
                     "changes", changes);
}
