/* The queue's records: one for each site that has or wants certificates, saved as it changes. */
#include "common/acme/queue_private.h"

#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/memory.h"

bool entries_ask_about(const struct acme_queue *queue, const struct acme_record *record,
                       const struct acme_certificate *certificate)
{
    return record->is_on && certificate->expires > clock_wall() &&
           strcmp(certificate->directory, queue->settings.directory) == 0 &&
           acme_record_relies_on(record, certificate);
}

static void note_due_times(const struct acme_queue *queue, struct acme_entry *entry)
{
    const struct acme_record *record = &entry->record;
    entry->order_due = entry->upkeep_due = INT64_MAX;
    for (size_t i = 0; record->is_on && i < record->host_count; i++)
        entry->order_due = MIN(entry->order_due,
                               acme_host_due(record, &record->hosts[i], &queue->session.account));
    for (size_t i = 0; i < record->certificate_count; i++) {
        const struct acme_certificate *certificate = &record->certificates[i];
        entry->upkeep_due = MIN(entry->upkeep_due, entries_ask_about(queue, record, certificate)
                                                       ? certificate->next_check
                                                       : certificate->expires);
    }
}

/* ---- Saving ---- */

static bool have_same_chains(const json_t *a, const json_t *b)
{
    const json_t *lists[] = {json_object_get(a, "certificates"),
                             json_object_get(b, "certificates")};
    bool are_same = json_array_size(lists[0]) == json_array_size(lists[1]);
    for (size_t i = 0; are_same && i < json_array_size(lists[0]); i++)
        are_same = strcmp(field_text(json_array_get(lists[0], i), "chain"),
                          field_text(json_array_get(lists[1], i), "chain")) == 0;
    return are_same;
}

bool entry_save(struct acme_queue *queue, struct acme_entry *entry)
{
    struct acme_record *record = &entry->record;
    acme_record_follow(record, queue->settings.directory);
    acme_record_prune(record, clock_wall());
    acme_record_bound_waits(record, clock_wall());
    note_due_times(queue, entry);
    entry->is_gone |= !record->is_on && !record->certificate_count;
    json_t *stored = entry->is_gone ? NULL : acme_record_to_json(record);
    bool is_saved =
        stored == entry->saved || json_equal(stored, entry->saved) ||
        queue->owner.save_site(queue->owner.context, record->site, stored,
                               !have_same_chains(stored, entry->saved), &queue->own_trouble);
    if (!is_saved) {
        json_decref(stored);
        return false;
    }
    acme_board_set_record(queue->board, record->site, stored);
    json_decref(entry->saved);
    entry->saved = stored;
    entry->is_changed = false;
    return true;
}

bool entries_save_account(struct acme_queue *queue)
{
    struct acme_account *account = &queue->session.account;
    if (!account->is_changed)
        return true;
    json_t *stored = acme_account_to_json(account);
    account->is_changed =
        !queue->owner.save_account(queue->owner.context, stored, &queue->own_trouble);
    json_decref(stored);
    return !account->is_changed;
}

void entry_free(struct acme_entry *entry)
{
    acme_record_free(&entry->record);
    json_decref(entry->saved);
}

bool entries_save_all(struct acme_queue *queue)
{
    bool are_saved = entries_save_account(queue);
    size_t kept = 0;
    for (size_t i = 0; i < queue->count; i++) {
        struct acme_entry *entry = &queue->entries[i];
        if (entry->is_changed && are_saved && !*queue->session.client.is_stopping)
            are_saved = entry_save(queue, entry);
        if (entry->is_gone && !entry->is_changed)
            entry_free(entry);
        else
            queue->entries[kept++] = *entry;
    }
    queue->count = kept;
    return are_saved;
}

/* ---- Following the sites ---- */

struct acme_entry *entries_find(const struct acme_queue *queue, const char *site)
{
    for (size_t i = 0; i < queue->count; i++)
        if (strcmp(queue->entries[i].record.site, site) == 0)
            return &queue->entries[i];
    return NULL;
}

struct acme_entry *entries_add(struct acme_queue *queue, const char *site, json_t *stored)
{
    queue->entries = memory_resize(queue->entries, queue->count + 1, sizeof *queue->entries);
    struct acme_entry *entry = &queue->entries[queue->count++];
    *entry = (struct acme_entry){.record = acme_record_from_json(site, stored),
                                 .saved = json_deep_copy(stored),
                                 .is_changed = true};
    return entry;
}

static bool has_hosts(const struct acme_record *record, const json_t *names)
{
    bool has = record->host_count == json_array_size(names);
    for (size_t i = 0; has && i < record->host_count; i++)
        has = strcmp(record->hosts[i].name, json_string_value(json_array_get(names, i))) == 0;
    return has;
}

static void follow_site(struct acme_entry *entry, const json_t *site)
{
    const json_t *names = json_object_get(site, "names");
    bool is_on = field_is_true(site, "acme");
    if (site && !entry->is_gone && is_on == entry->record.is_on && has_hosts(&entry->record, names))
        return;
    acme_record_set_hosts(&entry->record, names, is_on);
    entry->is_gone = !site;
    entry->is_changed = true;
}

/* Those of a site that is gone are still there, so a site can be renamed. */
static const struct acme_certificate *find_anywhere(const struct acme_queue *queue,
                                                    const char *host)
{
    const struct acme_certificate *best = NULL;
    for (size_t i = 0; i < queue->count; i++) {
        const struct acme_certificate *found =
            acme_record_certificate(&queue->entries[i].record, host);
        if (found && found->expires > (best ? best->expires : clock_wall()))
            best = found;
    }
    return best;
}

/* A host that moves to another site takes its certificate along. */
static void adopt_certificates(const struct acme_queue *queue, struct acme_record *record)
{
    for (size_t i = 0; record->is_on && i < record->host_count; i++) {
        const char *host = record->hosts[i].name;
        const struct acme_certificate *found =
            acme_record_certificate(record, host) ? NULL : find_anywhere(queue, host);
        if (!found)
            continue;
        struct acme_certificate copy = acme_certificate_copy(found);
        acme_record_add_certificate(record, &copy, false);
    }
}

void acme_queue_set_sites(struct acme_queue *queue, json_t *sites)
{
    for (size_t i = 0; i < queue->count; i++) {
        follow_site(&queue->entries[i], json_object_get(sites, queue->entries[i].record.site));
        json_object_del(sites, queue->entries[i].record.site);
    }
    const char *name;
    json_t *site;
    json_object_foreach (sites, name, site)
        if (field_is_true(site, "acme"))
            follow_site(entries_add(queue, name, NULL), site);
    for (size_t i = 0; i < queue->count; i++)
        if (queue->entries[i].is_changed)
            adopt_certificates(queue, &queue->entries[i].record);
    json_decref(sites);
}
