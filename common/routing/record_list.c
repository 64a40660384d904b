#include "common/routing/record_list.h"

#include <stdlib.h>

/* From the end, and with the dot first, so that the names under a name come right after it. */
static int compare_names(const char *left, const char *right)
{
    size_t i = strlen(left);
    size_t j = strlen(right);
    while (i > 0 && j > 0) {
        unsigned char a = (unsigned char)left[--i];
        unsigned char b = (unsigned char)right[--j];
        if (a != b)
            return a == '.' ? -1 : b == '.' ? 1 : a - b;
    }
    return (i > 0) - (j > 0);
}

static int compare_records(const void *left, const void *right)
{
    const struct dns_record *a = left;
    const struct dns_record *b = right;
    int order = compare_names(a->name, b->name);
    return order ? order : (a->index > b->index) - (a->index < b->index);
}

/* The index of the first record whose name does not come before this one. */
static size_t find_place(const struct record_list *list, const char *name)
{
    size_t low = 0;
    for (size_t high = list->count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (compare_names(list->items[middle].name, name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct record_list record_list_at(const struct record_list *list, const char *name)
{
    size_t first = find_place(list, name);
    size_t end = first;
    while (end < list->count && strcmp(list->items[end].name, name) == 0)
        end++;
    return (struct record_list){list->items + first, end - first};
}

const struct dns_record *record_list_cname(const struct record_list *list, const char *name)
{
    struct record_list found = record_list_at(list, name);
    return found.count && found.items->type == RECORD_CNAME ? found.items : NULL;
}

bool record_list_covers(const struct record_list *list, const char *name)
{
    size_t place = find_place(list, name);
    struct span rest;
    return place < list->count &&
           domain_is_within(span_of(list->items[place].name), span_of(name), &rest);
}

static bool is_listed(const struct words *names, const char *name)
{
    for (size_t i = 0; i < names->count; i++)
        if (strcmp(names->items[i], name) == 0)
            return true;
    return false;
}

static bool is_in_a_zone(const struct words *zones, const char *name)
{
    struct span rest;
    for (size_t i = 0; i < zones->count; i++)
        if (domain_is_within(span_of(name), span_of(zones->items[i]), &rest))
            return true;
    return false;
}

/* RFC 1034, 3.6.2 and RFC 2181, 10.3 */
static bool check_name(const struct dns_record *record, const struct words *zones,
                       const struct words *nameservers, struct error *error)
{
    if (!is_in_a_zone(zones, record->name))
        return FAIL(error, "name: \"%s\" is in none of the zones in \"names\"", record->name);
    if (record->type == RECORD_CNAME && is_listed(zones, record->name))
        return FAIL(error, "name: \"%s\" is a zone's own name, which cannot have a CNAME",
                    record->name);
    if (record->type == RECORD_CNAME && is_listed(nameservers, record->name))
        return FAIL(error, "name: \"%s\" is a nameserver, which cannot have a CNAME", record->name);
    return true;
}

/* The two have the same name. */
static bool check_pair(const struct dns_record *earlier, const struct dns_record *record,
                       struct error *error)
{
    bool is_same_set = earlier->type == record->type;
    if (is_same_set && earlier->number == record->number &&
        strcmp(earlier->tag, record->tag) == 0 && strcmp(earlier->text, record->text) == 0)
        return FAIL(error, "value: repeats records[%zu]", earlier->index);
    if (earlier->type == RECORD_CNAME || record->type == RECORD_CNAME)
        return FAIL(error, "name: a CNAME must be its name's only record; see records[%zu]",
                    earlier->index);
    if (is_same_set && (record_is_null_mx(earlier) || record_is_null_mx(record)))
        return FAIL(error, "value: a null MX must be its name's only MX; see records[%zu]",
                    earlier->index);
    if (is_same_set && earlier->ttl != record->ttl) /* RFC 2181, 5.2 */
        return FAIL(error, "ttl: must be %us, as in records[%zu] with the same name and type",
                    earlier->ttl, earlier->index);
    return true;
}

static bool check_siblings(const struct record_list *list, const struct dns_record *record,
                           struct error *error)
{
    const struct dns_record *first = record_list_at(list, record->name).items;
    if (record - first >= RECORDS_MAX_A_NAME)
        return FAIL(error, "name: one name takes %d records at most", RECORDS_MAX_A_NAME);
    size_t bytes = strlen(record->text);
    for (const struct dns_record *earlier = first; earlier < record; earlier++) {
        if (!check_pair(earlier, record, error))
            return false;
        bytes += strlen(earlier->text);
    }
    return bytes <= RECORDS_MAX_BYTES_A_NAME ||
           FAIL(error, "value: the values of one name take %d bytes at most",
                RECORDS_MAX_BYTES_A_NAME);
}

static bool check_target(const struct record_list *list, const struct dns_record *record,
                         struct error *error)
{
    if (record->type == RECORD_MX && record_list_cname(list, record->text))
        return FAIL(error, "value: \"%s\" is a CNAME, at which an MX cannot point", record->text);
    const struct dns_record *link = record->type == RECORD_CNAME ? record : NULL;
    for (int i = 0; link && i < RECORDS_MAX_CHAIN; i++)
        link = record_list_cname(list, link->text);
    return !link || FAIL(error, "value: leads into a loop, or makes a chain of more than %d CNAMEs",
                         RECORDS_MAX_CHAIN);
}

bool record_list_seal(struct record_list *list, const struct words *zones,
                      const struct words *nameservers, struct error *error)
{
    qsort(list->items, list->count, sizeof *list->items, compare_records);
    for (size_t i = 0; i < list->count; i++) {
        const struct dns_record *record = &list->items[i];
        struct error cause;
        if (!check_name(record, zones, nameservers, &cause) ||
            !check_siblings(list, record, &cause) || !check_target(list, record, &cause))
            return FAIL(error, "records[%zu].%s", record->index, cause.message);
    }
    return true;
}

void record_list_free(struct record_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        record_free(&list->items[i]);
    free(list->items);
    *list = (struct record_list){0};
}
