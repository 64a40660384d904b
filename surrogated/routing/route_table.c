#include "surrogated/routing/route_table.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <xxhash.h>

#include "common/base/log.h"
#include "common/base/memory.h"

struct point point_of(struct location location)
{
    double latitude = location.latitude * M_PI / 180;
    double longitude = location.longitude * M_PI / 180;
    return (struct point){cos(latitude) * cos(longitude), cos(latitude) * sin(longitude),
                          sin(latitude)};
}

static bool read_member(struct route_member *member, const json_t *entry, struct error *error)
{
    const char *name = json_string_value(json_object_get(entry, "name"));
    if (!fleet_check_name(name ? name : "", error))
        return false;
    snprintf(member->name, sizeof member->name, "%s", name);
    member->hash = XXH3_64bits(member->name, strlen(member->name));
    member->draining = json_is_true(json_object_get(entry, "draining"));
    struct error fault;
    struct domain label;
    if (domain_parse(member->name, &label, &fault) && strlen(label.text) == strlen(member->name))
        memcpy(member->label, label.text, sizeof member->label);
    /* What one surrogate says of itself must not keep the table from all the others. */
    if (!public_face_read(&member->face, json_object_get(entry, "public"), &fault))
        log_recurring("no clients are sent to %s: public: %s", member->name, fault.message);
    member->point = point_of(member->face.location);
    return true;
}

/* Names that differ only in case end up side by side. */
static int compare_name(const void *name, const void *member)
{
    const char *other = ((const struct route_member *)member)->name;
    int order = strcasecmp(name, other);
    return order ? order : strcmp(name, other);
}

static int compare_members(const void *left, const void *right)
{
    return compare_name(((const struct route_member *)left)->name, right);
}

static bool read_roster(struct route_table *table, const json_t *roster, struct error *error)
{
    if (!json_is_array(roster))
        return FAIL(error, "roster: must be a list");
    table->member_count = json_array_size(roster);
    table->members = memory_zeroed(table->member_count, sizeof *table->members);
    for (size_t i = 0; i < table->member_count; i++) {
        if (!read_member(&table->members[i], json_array_get(roster, i), error)) {
            error_prefix(error, "roster[%zu].name", i);
            return false;
        }
    }
    qsort(table->members, table->member_count, sizeof *table->members, compare_members);
    for (size_t i = 1; i < table->member_count; i++) {
        struct route_member *member = &table->members[i];
        if (strcmp(member[-1].name, member->name) == 0)
            return FAIL(error, "roster: \"%s\" is there twice", member->name);
        if (strcasecmp(member[-1].name, member->name) == 0)
            member->label[0] = '\0';
    }
    return true;
}

static void resolve_rules(struct route_table *table)
{
    table->rules = memory_zeroed(table->routing.rule_count, sizeof *table->rules);
    for (size_t i = 0; i < table->routing.rule_count; i++) {
        const struct words *names = &table->routing.rules[i];
        struct route_rule *rule = &table->rules[i];
        for (size_t j = 0; j < names->count; j++) {
            const struct route_member *member = route_table_find(table, names->items[j]);
            if (member)
                rule->members[rule->count++] = (uint32_t)(member - table->members);
        }
    }
}

/* The controller cannot refuse such a record, since the surrogate may join after it was stored. */
static void warn_of_hidden_cnames(const struct route_table *table)
{
    for (size_t i = 0; i < table->routing.records.count; i++) {
        const struct dns_record *record = &table->routing.records.items[i];
        struct span label;
        if (record->type == RECORD_CNAME && route_table_find_zone(table, record->name, &label) &&
            route_table_find_label(table, label))
            log_recurring("routing: the CNAME at %s is ignored, since a surrogate has that name",
                          record->name);
    }
}

struct route_table *route_table_create(const json_t *routing, const json_t *roster,
                                       struct error *error)
{
    struct route_table *table = memory_zeroed(1, sizeof *table);
    if (!routing_read(&table->routing, json_is_null(routing) ? NULL : routing, ROUTING_LENIENT,
                      error) ||
        !read_roster(table, roster, error)) {
        route_table_release(table);
        return NULL;
    }
    /* Serial numbers wrap (RFC 1982). */
    table->serial = (uint32_t)json_integer_value(json_object_get(routing, "serial"));
    resolve_rules(table);
    warn_of_hidden_cnames(table);
    return table;
}

void route_table_release(struct route_table *table)
{
    if (!table || !references_drop(&table->references))
        return;
    routing_free(&table->routing);
    free(table->rules);
    free(table->members);
    free(table);
}

const struct route_member *route_table_find(const struct route_table *table, const char *name)
{
    return bsearch(name, table->members, table->member_count, sizeof *table->members, compare_name);
}

const struct route_member *route_table_find_label(const struct route_table *table,
                                                  struct span label)
{
    for (size_t i = 0; label.length > 0 && i < table->member_count; i++)
        if (span_equal(label, span_of(table->members[i].label)))
            return &table->members[i];
    return NULL;
}

const char *route_table_find_zone(const struct route_table *table, const char *name,
                                  struct span *label)
{
    const struct words *zones = &table->routing.names;
    const char *found = NULL;
    for (size_t i = 0; i < zones->count; i++)
        if ((!found || strlen(zones->items[i]) > strlen(found)) &&
            domain_is_within(span_of(name), span_of(zones->items[i]), label))
            found = zones->items[i];
    return found;
}
