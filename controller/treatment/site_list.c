#include "controller/treatment/site_list.h"

#include "common/base/memory.h"
#include "common/plan/push_request.h"
#include "common/site/presets.h"
#include "common/site/wording.h"
#include "controller/treatment/stand_ins.h"

enum {
    LONGEST_HOST = 255
};

static bool compile(struct site *site, const char *name, const json_t *definition,
                    struct error *error)
{
    json_t *copy = json_deep_copy(definition);
    stand_ins_fill(copy);
    bool valid = site_from_json(site, name, copy, error);
    if (valid) {
        site_free(site);
        site_hide_secrets(copy);
        stand_ins_fill(copy);
        valid = site_from_json(site, name, copy, error);
    }
    json_decref(copy);
    return valid;
}

static json_t *keys_with_defaults(const struct site *site)
{
    json_t *keys = site_to_json(site);
    json_t *preset = site->preset ? preset_definition(site->preset) : NULL;
    json_object_update_missing(keys, json_object_get(preset, "defaults"));
    json_decref(preset);
    return keys;
}

static struct listed_site *look_up(const struct site_list *list, const json_t *map,
                                   struct span host)
{
    const json_t *index = json_object_getn(map, host.data, host.length);
    return index ? list->items[json_integer_value(index)] : NULL;
}

static bool claim_hosts(struct site_list *list, const struct site *site, struct error *error)
{
    const char *host;
    for (size_t i = 0; (host = site_claim(site, i)); i++) {
        const struct listed_site *other = look_up(list, list->by_host, span_of(host));
        other = other ? other : look_up(list, list->by_routing_host, span_of(host));
        if (other && &other->site != site)
            return FAIL(error, "hosts: the site %s has %s too", other->site.name, host);
        json_object_set_new(i < site->hosts.count ? list->by_host : list->by_routing_host, host,
                            json_integer((json_int_t)list->count - 1));
    }
    return true;
}

static void append(struct site_list *list, struct listed_site *listed)
{
    if (!list->count) {
        list->by_host = json_object();
        list->by_routing_host = json_object();
    }
    list->items = memory_resize(list->items, list->count + 1, sizeof(struct listed_site *));
    list->items[list->count++] = listed;
}

bool site_list_add(struct site_list *list, const char *name, const json_t *definition,
                   bool is_tested, struct error *error)
{
    struct listed_site *listed = memory_zeroed(1, sizeof *listed);
    if (!(list->keeps_secrets ? site_from_json : compile)(&listed->site, name, definition, error)) {
        free(listed);
        return false;
    }
    listed->keys = keys_with_defaults(&listed->site);
    listed->rules = wording_list_rules(listed->keys);
    listed->matches = memory_zeroed(listed->site.rule_count + 1, sizeof *listed->matches);
    listed->is_tested = is_tested;
    append(list, listed);
    return claim_hosts(list, &listed->site, error);
}

static struct listed_site *find_above(const struct site_list *list, struct span rest)
{
    char wildcard[LONGEST_HOST + 2] = "*.";
    if (!rest.length || rest.length > LONGEST_HOST)
        return NULL;
    memcpy(wildcard + 2, rest.data, rest.length);
    return look_up(list, list->by_host, (struct span){wildcard, rest.length + 2});
}

struct listed_site *site_list_find(const struct site_list *list, struct span *host)
{
    struct listed_site *found = look_up(list, list->by_host, *host);
    for (struct span rest = *host; !found && rest.length;) {
        found = look_up(list, list->by_routing_host, rest);
        if (found)
            *host = push_host(&found->site);
        span_cut(&rest, '.');
        found = found ? found : find_above(list, rest);
    }
    return found ? found : look_up(list, list->by_host, SPAN("*"));
}

void site_list_free(struct site_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        site_free(&list->items[i]->site);
        json_decref(list->items[i]->keys);
        json_decref(list->items[i]->rules);
        free(list->items[i]->matches);
        free(list->items[i]);
    }
    free(list->items);
    json_decref(list->by_host);
    json_decref(list->by_routing_host);
}
