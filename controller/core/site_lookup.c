#include "controller/core/site_lookup.h"

#include "controller/db/sites.h"

json_t *sites_find(struct transaction *transaction, const char *name, struct fault *fault)
{
    json_t *definition = db_site(transaction, name);
    if (!definition)
        fault_set(fault, FAULT_ABSENT, "there is no site named \"%s\"", name);
    return definition;
}

bool sites_require(struct transaction *transaction, const char *name, struct fault *fault)
{
    json_t *definition = sites_find(transaction, name, fault);
    bool found = definition != NULL;
    json_decref(definition);
    return found;
}

bool sites_load(struct transaction *transaction, const char *name, struct site *site,
                struct fault *fault)
{
    json_t *definition = sites_find(transaction, name, fault);
    bool loaded = definition && site_from_json(site, name, definition, &fault->error);
    json_decref(definition);
    return loaded;
}
