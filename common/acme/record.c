#include "common/acme/record.h"

#include <stdlib.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/site/site.h"

static void add_name(json_t *names, json_t *name)
{
    if (site_host_is_certifiable(json_string_value(name)) &&
        !field_lists(names, json_string_value(name)))
        json_array_append(names, name);
    json_decref(name);
}

json_t *acme_wanted_by(const json_t *definition, bool is_in_fleet)
{
    json_t *names = json_array();
    const json_t *hosts = json_object_get(definition, "hosts");
    for (size_t i = 0; i < json_array_size(hosts); i++) {
        char *host = span_copy_lower(span_of(json_string_value(json_array_get(hosts, i))));
        add_name(names, json_string(host));
        free(host);
    }
    const char *routing_host = field_text(definition, "routing_host");
    if (is_in_fleet && *routing_host) {
        add_name(names, json_string(routing_host));
        add_name(names, json_sprintf("*.%s", routing_host));
    }
    return json_pack("{sb so}", "acme", field_is_true(definition, "acme"), "names", names);
}

static void free_hosts(struct acme_record *record)
{
    for (struct acme_host *host = record->hosts; record->host_count; host++, record->host_count--) {
        free(host->name);
        acme_failure_clear(&host->challenge_failures[ACME_HTTP]);
        acme_failure_clear(&host->challenge_failures[ACME_DNS]);
        acme_failure_clear(&host->order_failure);
    }
    free(record->hosts);
}

void acme_record_set_hosts(struct acme_record *record, const json_t *names, bool is_on)
{
    size_t count = json_array_size(names);
    struct acme_host *hosts = memory_zeroed(count, sizeof *hosts);
    for (size_t i = 0; i < count; i++) {
        const char *name = json_string_value(json_array_get(names, i));
        struct acme_host *known = acme_record_host(record, name);
        if (known) {
            hosts[i] = *known;
            *known = (struct acme_host){.name = known->name};
        }
        hosts[i].name = memory_copy_text(name);
    }
    free_hosts(record);
    record->hosts = hosts;
    record->host_count = count;
    record->is_on = is_on;
    for (size_t i = 0; i < record->order.names.count; i++)
        if (!is_on || !acme_record_host(record, record->order.names.items[i]))
            acme_order_clear(&record->order);
}

struct acme_host *acme_record_host(const struct acme_record *record, const char *name)
{
    for (size_t i = 0; i < record->host_count; i++)
        if (strcmp(record->hosts[i].name, name) == 0)
            return &record->hosts[i];
    return NULL;
}

struct acme_certificate *acme_record_certificate(const struct acme_record *record, const char *name)
{
    for (size_t i = 0; i < record->certificate_count; i++)
        if (words_contain(&record->certificates[i].names, name))
            return &record->certificates[i];
    return NULL;
}

static bool is_newest_for_any(const struct acme_record *record,
                              const struct acme_certificate *certificate, bool must_be_host)
{
    for (size_t i = 0; i < certificate->names.count; i++) {
        const char *name = certificate->names.items[i];
        if (acme_record_certificate(record, name) == certificate &&
            (!must_be_host || acme_record_host(record, name)))
            return true;
    }
    return false;
}

bool acme_record_relies_on(const struct acme_record *record,
                           const struct acme_certificate *certificate)
{
    return is_newest_for_any(record, certificate, true);
}

void acme_record_add_certificate(struct acme_record *record, struct acme_certificate *certificate,
                                 bool is_newest)
{
    size_t size = sizeof *certificate;
    size_t count = record->certificate_count++;
    record->certificates = memory_resize(record->certificates, count + 1, size);
    if (is_newest)
        memmove(record->certificates + 1, record->certificates, count * size);
    record->certificates[is_newest ? 0 : count] = *certificate;
}

/* That of a former host stays, since a new wildcard may cover the host, or the host may return. */
static bool is_of_use(const struct acme_record *record, const struct acme_certificate *certificate,
                      int64_t now)
{
    return certificate->expires > now ? is_newest_for_any(record, certificate, false)
                                      : record->is_on && acme_record_relies_on(record, certificate);
}

bool acme_record_prune(struct acme_record *record, int64_t now)
{
    size_t count = record->certificate_count;
    for (size_t i = count; i-- > 0;) {
        struct acme_certificate *certificate = &record->certificates[i];
        if (is_of_use(record, certificate, now))
            continue;
        acme_certificate_free(certificate);
        memmove(certificate, certificate + 1,
                (--record->certificate_count - i) * sizeof *certificate);
    }
    return record->certificate_count < count;
}

void acme_order_clear(struct acme_order *order)
{
    for (size_t i = 0; i < order->authorization_count; i++) {
        struct acme_authorization *authorization = &order->authorizations[i];
        free(authorization->url);
        free(authorization->name);
        free(authorization->challenge_url);
        free(authorization->token);
    }
    free(order->authorizations);
    words_free(&order->names);
    free(order->key);
    free(order->directory);
    free(order->url);
    *order = (struct acme_order){0};
}

void acme_record_free(struct acme_record *record)
{
    free_hosts(record);
    for (size_t i = 0; i < record->certificate_count; i++)
        acme_certificate_free(&record->certificates[i]);
    free(record->certificates);
    acme_order_clear(&record->order);
    free(record->directory);
    free(record->site);
}
