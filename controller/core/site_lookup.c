#include "controller/core/site_lookup.h"

#include <stdlib.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "controller/db/sites.h"

json_t *sites_definitions(struct transaction *transaction, struct page page)
{
    struct site_rows rows = db_sites(transaction, page);
    json_t *definitions = json_array();
    for (size_t i = 0; i < rows.count; i++)
        json_array_append(definitions, rows.items[i].definition);
    rows_free(rows.items);
    return definitions;
}

bool sites_refuse_absent(const char *name, struct fault *fault)
{
    return REFUSE(fault, FAULT_ABSENT, "there is no site named \"%s\"", name);
}

json_t *sites_find(struct transaction *transaction, const char *name, struct fault *fault)
{
    struct site_row *row = db_site(transaction, name);
    json_t *definition = row ? json_incref(row->definition) : NULL;
    rows_free(row);
    if (!definition)
        sites_refuse_absent(name, fault);
    return definition;
}

bool sites_require(struct transaction *transaction, const char *name, struct fault *fault)
{
    return db_has_site(transaction, name) || sites_refuse_absent(name, fault);
}

bool sites_load(struct transaction *transaction, const char *name, struct site *site,
                struct fault *fault)
{
    json_t *definition = sites_find(transaction, name, fault);
    bool loaded = definition && site_from_json(site, name, definition, &fault->error);
    json_decref(definition);
    return loaded;
}

char *sites_owner_below(struct transaction *transaction, const char *domain)
{
    char *owner = db_host_owner(transaction, domain);
    struct site_row *row = owner ? db_site(transaction, owner) : NULL;
    bool routes = row && strcmp(field_text(row->definition, "routing_host"), domain) == 0;
    rows_free(row);
    if (routes)
        return owner;
    free(owner);
    char *wildcard = memory_format("*.%s", domain);
    owner = db_host_owner(transaction, wildcard);
    free(wildcard);
    return owner;
}

char *sites_owner(struct transaction *transaction, const char *host)
{
    char *owner = db_host_owner(transaction, host);
    for (const char *dot = strchr(host, '.'); !owner && dot; dot = strchr(dot + 1, '.'))
        owner = sites_owner_below(transaction, dot + 1);
    return owner ? owner : db_host_owner(transaction, "*");
}
