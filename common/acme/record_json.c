/* A record as the controller's database and a lone surrogate's files hold it. */
#include "common/acme/record.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"

/* Sums of a few stored numbers cannot overflow. */
#define LARGEST_NUMBER (INT64_MAX / 16)

enum member_type {
    MEMBER_TEXT, /* "" if it is absent */
    MEMBER_TEXT_OR_NULL,
    MEMBER_WORDS,
    MEMBER_NUMBER,
    MEMBER_FLAG,
    MEMBER_FAILURE,
    MEMBER_CHOICE /* an enum, by its name */
};

struct member {
    const char *name;
    enum member_type type;
    size_t offset;
    const char *const *choices;
    size_t choice_count;
};

#define AS(name, type, owner, member)                                 \
    {                                                                 \
        name, MEMBER_##type, .offset = offsetof(struct owner, member) \
    }
#define PLAIN(type, owner, member) AS(#member, type, owner, member)
#define CHOICE(owner, member, names)                                                   \
    {                                                                                  \
#member, MEMBER_CHOICE, offsetof(struct owner, member), names, COUNT_OF(names) \
    }

static const char *const stage_names[ACME_STAGE_COUNT] = {"unread",     "queued", "offered",
                                                          "validating", "passed", "failed"};

static const struct member host_members[] = {
    PLAIN(TEXT, acme_host, name),
    CHOICE(acme_host, method, acme_method_names),
    PLAIN(NUMBER, acme_host, failures),
    PLAIN(NUMBER, acme_host, prompt_tries),
    PLAIN(NUMBER, acme_host, backs_off_until),
    PLAIN(NUMBER, acme_host, barred_until),
    AS("failed_at_0", NUMBER, acme_host, failed_at[0]),
    AS("failed_at_1", NUMBER, acme_host, failed_at[1]),
    AS("failed_at_2", NUMBER, acme_host, failed_at[2]),
    AS("failed_at_3", NUMBER, acme_host, failed_at[3]),
    AS("failed_at_4", NUMBER, acme_host, failed_at[4]),
    PLAIN(NUMBER, acme_host, batch),
    PLAIN(FLAG, acme_host, is_suspect),
    AS("http_failure", FAILURE, acme_host, challenge_failures[ACME_HTTP]),
    AS("dns_failure", FAILURE, acme_host, challenge_failures[ACME_DNS]),
    PLAIN(FAILURE, acme_host, order_failure),
    {0},
};

static const struct member certificate_members[] = {
    PLAIN(WORDS, acme_certificate, names),
    PLAIN(TEXT, acme_certificate, chain),
    PLAIN(TEXT, acme_certificate, key),
    PLAIN(TEXT, acme_certificate, directory),
    PLAIN(TEXT, acme_certificate, id),
    PLAIN(NUMBER, acme_certificate, starts),
    PLAIN(NUMBER, acme_certificate, expires),
    PLAIN(NUMBER, acme_certificate, obtained),
    PLAIN(NUMBER, acme_certificate, renews),
    AS("window_start", NUMBER, acme_certificate, window[0]),
    AS("window_end", NUMBER, acme_certificate, window[1]),
    PLAIN(NUMBER, acme_certificate, next_check),
    PLAIN(NUMBER, acme_certificate, haste),
    PLAIN(FLAG, acme_certificate, must_renew),
    {0},
};

static const struct member authorization_members[] = {
    PLAIN(TEXT, acme_authorization, url),
    CHOICE(acme_authorization, stage, stage_names),
    PLAIN(TEXT_OR_NULL, acme_authorization, name),
    PLAIN(TEXT_OR_NULL, acme_authorization, challenge_url),
    PLAIN(TEXT_OR_NULL, acme_authorization, token),
    CHOICE(acme_authorization, method, acme_method_names),
    {0},
};

static const struct member order_members[] = {
    PLAIN(WORDS, acme_order, names),         PLAIN(TEXT, acme_order, key),
    PLAIN(TEXT, acme_order, directory),      PLAIN(TEXT_OR_NULL, acme_order, url),
    PLAIN(FLAG, acme_order, omits_replaces), PLAIN(FLAG, acme_order, is_held_up),
    PLAIN(NUMBER, acme_order, mishaps),      {0},
};

/* ---- Writing. What is zero is left out. ---- */

static json_t *write_words(const struct words *words)
{
    json_t *list = json_array();
    for (size_t i = 0; i < words->count; i++)
        json_array_append_new(list, json_string(words->items[i]));
    return list;
}

static json_t *write_member(const struct member *member, const void *place)
{
    switch (member->type) {
    case MEMBER_WORDS:
        return write_words(place);
    case MEMBER_NUMBER:
        return *(const int64_t *)place ? json_integer(*(const int64_t *)place) : NULL;
    case MEMBER_FLAG:
        return *(const bool *)place ? json_true() : NULL;
    case MEMBER_FAILURE:
        return acme_failure_to_json(place);
    case MEMBER_CHOICE:
        return json_string(member->choices[*(const unsigned *)place]);
    default:
        return json_string(*(char *const *)place);
    }
}

static json_t *write_struct(const struct member *members, const void *item)
{
    json_t *object = json_object();
    for (const struct member *member = members; member->name; member++)
        json_object_set_new(object, member->name,
                            write_member(member, (const char *)item + member->offset));
    return object;
}

static json_t *write_list(const struct member *members, const void *items, size_t count,
                          size_t size)
{
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(list, write_struct(members, (const char *)items + i * size));
    return list;
}

json_t *acme_record_to_json(const struct acme_record *record)
{
    const struct acme_order *order = &record->order;
    json_t *stored_order = order->names.count ? write_struct(order_members, order) : NULL;
    json_object_set_new(stored_order, "authorizations",
                        write_list(authorization_members, order->authorizations,
                                   order->authorization_count, sizeof *order->authorizations));
    return json_pack(
        "{ss sb so so so*}", "directory", record->directory, "is_on", record->is_on, "hosts",
        write_list(host_members, record->hosts, record->host_count, sizeof *record->hosts),
        "certificates",
        write_list(certificate_members, record->certificates, record->certificate_count,
                   sizeof *record->certificates),
        "order", stored_order);
}

/* ---- Reading ---- */

static void read_member(const struct member *member, const json_t *value, void *place)
{
    const char *text = json_string_value(value);
    switch (member->type) {
    case MEMBER_WORDS:
        for (size_t i = 0; i < json_array_size(value); i++)
            if (json_is_string(json_array_get(value, i)))
                words_add(place, json_string_value(json_array_get(value, i)));
        break;
    case MEMBER_NUMBER:
        *(int64_t *)place = MAX(MIN(json_integer_value(value), LARGEST_NUMBER), 0);
        break;
    case MEMBER_FLAG:
        *(bool *)place = json_is_true(value);
        break;
    case MEMBER_FAILURE:
        *(struct acme_failure *)place = acme_failure_from_json(value);
        break;
    case MEMBER_CHOICE:
        for (unsigned i = 0; text && i < member->choice_count; i++)
            if (strcmp(text, member->choices[i]) == 0)
                *(unsigned *)place = i;
        break;
    default:
        if (text || member->type == MEMBER_TEXT)
            *(char **)place = memory_copy_text(text ? text : "");
    }
}

static void read_struct(const struct member *members, const json_t *object, void *item)
{
    for (const struct member *member = members; member->name; member++)
        read_member(member, json_object_get(object, member->name), (char *)item + member->offset);
}

static void *read_list(const struct member *members, const json_t *list, size_t *count, size_t size)
{
    *count = json_array_size(list);
    char *items = memory_zeroed(*count, size);
    for (size_t i = 0; i < *count; i++)
        read_struct(members, json_array_get(list, i), items + i * size);
    return items;
}

static bool is_whole(const struct acme_record *record)
{
    const struct acme_order *order = &record->order;
    bool whole = order->names.count > 0;
    for (size_t i = 0; i < order->names.count; i++)
        whole = whole && acme_record_host(record, order->names.items[i]);
    for (size_t i = 0; i < order->authorization_count; i++) {
        const struct acme_authorization *one = &order->authorizations[i];
        if (one->stage > ACME_UNREAD && one->stage < ACME_PASSED)
            whole = whole && one->name && words_contain(&order->names, one->name) &&
                    one->challenge_url && one->token;
    }
    return whole;
}

struct acme_record acme_record_from_json(const char *site, const json_t *stored)
{
    struct acme_record record = {memory_copy_text(site),
                                 memory_copy_text(field_text(stored, "directory")),
                                 .is_on = field_is_true(stored, "is_on")};
    record.hosts = read_list(host_members, json_object_get(stored, "hosts"), &record.host_count,
                             sizeof *record.hosts);
    record.certificates = read_list(certificate_members, json_object_get(stored, "certificates"),
                                    &record.certificate_count, sizeof *record.certificates);
    const json_t *stored_order = json_object_get(stored, "order");
    struct acme_order *order = &record.order;
    read_struct(order_members, stored_order, order);
    order->authorizations =
        read_list(authorization_members, json_object_get(stored_order, "authorizations"),
                  &order->authorization_count, sizeof *order->authorizations);
    if (!is_whole(&record))
        acme_order_clear(order);
    return record;
}

void acme_record_list_for_serving(const char *site, const json_t *stored, json_t *list)
{
    const json_t *certificates = json_object_get(stored, "certificates");
    for (size_t i = 0; i < json_array_size(certificates); i++) {
        const json_t *one = json_array_get(certificates, i);
        json_array_append_new(list, json_pack("{ss ss ss sb}", "site", site, "certificate",
                                              field_text(one, "chain"), "key",
                                              field_text(one, "key"), "acme", true));
    }
}
