#include "surrogated/site_sections.h"

#include <stdlib.h>

#include "common/protocol/fleet.h"
#include "common/site/site.h"

static const char *name_of(const json_t *definition)
{
    return json_string_value(json_object_get(definition, "name"));
}

static json_t *begin_path(json_t *site, struct span prefix, struct error *error)
{
    json_t *path = json_object();
    char *text = span_copy(prefix);
    bool valid = site_add_path_setting(path, "prefix", text, error);
    free(text);
    if (!json_object_get(site, "paths"))
        json_object_set_new(site, "paths", json_array());
    json_array_append_new(json_object_get(site, "paths"), path);
    return valid ? path : NULL;
}

static json_t *begin_named(json_t *definitions, json_t *by_name, const char *name,
                           struct span prefix, struct error *error)
{
    json_t *site = json_object_get(by_name, name);
    if (site && prefix.length)
        return begin_path(site, prefix, error);
    if (site || prefix.length) {
        error_set(error, site ? "site %s is defined twice" : "[site %s] must come before its paths",
                  name);
        return NULL;
    }
    site = json_pack("{ss}", "name", name);
    json_array_append_new(definitions, site);
    json_object_set(by_name, name, site);
    return site;
}

json_t *site_sections_begin(json_t *definitions, json_t *by_name, const char *title,
                            struct error *error)
{
    struct span rest = span_of(title);
    if (!span_equal_nocase(span_cut(&rest, ' '), SPAN("site")) || !span_trim(rest).length) {
        error_set(error, "unknown section; settings stand at the top, and sites under [site NAME]");
        return NULL;
    }
    rest = span_trim(rest);
    char *name = span_copy(span_cut(&rest, ' '));
    json_t *section = fleet_check_name(name, error)
                          ? begin_named(definitions, by_name, name, span_trim(rest), error)
                          : NULL;
    free(name);
    return section;
}

bool site_sections_add(json_t *section, const char *key, const char *value, struct error *error)
{
    return (name_of(section) ? site_add_setting : site_add_path_setting)(section, key, value,
                                                                         error);
}

/* `owners` has the name of the site for each host that is claimed so far. */
static bool claim_hosts(json_t *owners, const struct site *site, struct error *error)
{
    for (size_t i = 0; site_claim(site, i); i++) {
        const char *owner = json_string_value(json_object_get(owners, site_claim(site, i)));
        if (owner)
            return FAIL(error, "hosts: \"%s\" belongs to site %s", site_claim(site, i), owner);
    }
    for (size_t i = 0; site_claim(site, i); i++)
        json_object_set_new(owners, site_claim(site, i), json_string(site->name));
    return true;
}

bool site_sections_check(const json_t *definitions, struct error *error)
{
    json_t *owners = json_object();
    bool valid = true;
    for (size_t i = 0; valid && i < json_array_size(definitions); i++) {
        const json_t *definition = json_array_get(definitions, i);
        struct site site = {0};
        valid = site_from_json(&site, name_of(definition), definition, error) &&
                claim_hosts(owners, &site, error);
        if (!valid)
            error_prefix(error, "site %s", name_of(definition));
        site_free(&site);
    }
    json_decref(owners);
    return valid;
}
