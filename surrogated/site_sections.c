#include "surrogated/site_sections.h"

#include <stdlib.h>

#include "common/protocol/fleet.h"
#include "common/site/site.h"

static const char *name_of(const json_t *definition)
{
    return json_string_value(json_object_get(definition, "name"));
}

static json_t *member_of(json_t *site, const char *key, json_t *(*make)(void))
{
    if (!json_object_get(site, key))
        json_object_set_new(site, key, make());
    return json_object_get(site, key);
}

static bool begin_listed(json_t *site, const char *list, const char *key, const char *name,
                         struct site_section *section, struct error *error)
{
    section->object = json_object();
    json_array_append_new(member_of(site, list, json_array), section->object);
    return section->add(section->object, key, name, error);
}

static bool begin_pool(json_t *site, const char *name, struct site_section *section,
                       struct error *error)
{
    json_t *pools = member_of(site, "pools", json_object);
    if (!fleet_check_name(name, error))
        return false;
    if (json_object_get(pools, name))
        return FAIL(error, "pool %s is defined twice", name);
    *section = (struct site_section){json_object(), site_add_pool_setting};
    return json_object_set_new(pools, name, section->object) == 0 ||
           FAIL(error, "the site's \"pools\" must be an object");
}

/* `part` is what follows the site's name in the title. */
static bool begin_part(json_t *site, struct span part, struct site_section *section,
                       struct error *error)
{
    struct span rest = part;
    struct span kind = span_cut(&rest, ' ');
    bool is_rule = span_equal_nocase(kind, SPAN("rule"));
    bool is_pool = span_equal_nocase(kind, SPAN("pool"));
    char *name = span_copy(is_rule || is_pool ? span_trim(rest) : part);
    section->add = is_rule ? site_add_rule_setting : site_add_path_setting;
    bool valid = is_pool   ? begin_pool(site, name, section, error)
                 : is_rule ? begin_listed(site, "rules", "name", name, section, error)
                           : begin_listed(site, "paths", "prefix", name, section, error);
    free(name);
    return valid;
}

static bool begin_named(json_t *definitions, json_t *by_name, const char *name, struct span part,
                        struct site_section *section, struct error *error)
{
    json_t *site = json_object_get(by_name, name);
    if (site && part.length)
        return begin_part(site, part, section, error);
    if (site)
        return FAIL(error, "site %s is defined twice", name);
    if (part.length)
        return FAIL(error, "[site %s] must come before its paths, rules and pools", name);
    *section = (struct site_section){json_pack("{ss}", "name", name), site_add_setting};
    json_array_append_new(definitions, section->object);
    json_object_set(by_name, name, section->object);
    return true;
}

bool site_sections_begin(json_t *definitions, json_t *by_name, const char *title,
                         struct site_section *section, struct error *error)
{
    struct span rest = span_of(title);
    if (!span_equal_nocase(span_cut(&rest, ' '), SPAN("site")) || !span_trim(rest).length)
        return FAIL(error,
                    "unknown section; settings stand at the top, and sites under [site NAME]");
    rest = span_trim(rest);
    char *name = span_copy(span_cut(&rest, ' '));
    bool valid = fleet_check_name(name, error) &&
                 begin_named(definitions, by_name, name, span_trim(rest), section, error);
    free(name);
    return valid;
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

bool site_sections_check(const json_t *definitions, bool knows_countries, struct error *error)
{
    json_t *owners = json_object();
    bool valid = true;
    for (size_t i = 0; valid && i < json_array_size(definitions); i++) {
        const json_t *definition = json_array_get(definitions, i);
        struct site site = {0};
        valid = site_from_json(&site, name_of(definition), definition, error) &&
                claim_hosts(owners, &site, error) &&
                (knows_countries || !site.uses_country ||
                 FAIL(error, "its rules need the client's country, so give --geoip a database of "
                             "countries or cities"));
        if (!valid)
            error_prefix(error, "site %s", name_of(definition));
        site_free(&site);
    }
    json_decref(owners);
    return valid;
}
