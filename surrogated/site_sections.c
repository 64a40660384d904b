#include "surrogated/site_sections.h"

#include <stdlib.h>

#include "common/fleet.h"
#include "common/memory.h"
#include "common/site.h"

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

static json_t *begin_named(json_t *definitions, const char *name, struct span prefix,
                           struct error *error)
{
    json_t *site = NULL;
    for (size_t i = 0; i < json_array_size(definitions); i++)
        if (strcmp(name_of(json_array_get(definitions, i)), name) == 0)
            site = json_array_get(definitions, i);
    if (site && prefix.length)
        return begin_path(site, prefix, error);
    if (site || prefix.length) {
        error_set(error, site ? "site %s is defined twice" : "[site %s] must come before its paths",
                  name);
        return NULL;
    }
    site = json_pack("{ss}", "name", name);
    json_array_append_new(definitions, site);
    return site;
}

json_t *site_sections_begin(json_t *definitions, const char *title, struct error *error)
{
    struct span rest = span_of(title);
    if (!span_equal_nocase(span_cut(&rest, ' '), SPAN("site")) || !span_trim(rest).length) {
        error_set(error, "unknown section; settings stand at the top, and sites under [site NAME]");
        return NULL;
    }
    rest = span_trim(rest);
    char *name = span_copy(span_cut(&rest, ' '));
    json_t *section = fleet_check_name(name, error)
                          ? begin_named(definitions, name, span_trim(rest), error)
                          : NULL;
    free(name);
    return section;
}

bool site_sections_add(json_t *section, const char *key, const char *value, struct error *error)
{
    return (name_of(section) ? site_add_setting : site_add_path_setting)(section, key, value,
                                                                         error);
}

bool site_sections_check(const json_t *definitions, struct error *error)
{
    size_t count = json_array_size(definitions);
    struct site *sites = memory_zeroed(count, sizeof *sites);
    bool valid = true;
    for (size_t i = 0; valid && i < count; i++) {
        const json_t *definition = json_array_get(definitions, i);
        valid = site_from_json(&sites[i], name_of(definition), definition, error);
        for (size_t j = 0; valid && j < i; j++)
            if (site_shared_host(&sites[i], &sites[j]))
                valid = FAIL(error, "hosts: \"%s\" belongs to site %s",
                             site_shared_host(&sites[i], &sites[j]), sites[j].name);
        if (!valid)
            error_prefix(error, "site %s", name_of(definition));
    }
    for (size_t i = 0; i < count; i++)
        site_free(&sites[i]);
    free(sites);
    return valid;
}
