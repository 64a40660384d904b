#include "controller/state/state_log.h"

#include <xxhash.h>

#include "common/base/table.h"
#include "common/base/units.h"

#define SMALL_STATE ((size_t)64 * KIB)

struct entry {
    struct table_link by_name;
    struct list_link by_step;
    enum state_section section;
    char *name;
    int64_t step;       /* of its last change */
    struct buffer text; /* empty once it is removed */
    struct state_digest digest;
};

struct state_log {
    struct table sections[STATE_SECTION_COUNT];
    struct list entries;  /* these two in the order of their steps */
    struct list removals; /* kept for as long as a version before them is */
    size_t size;          /* of all texts */
    struct state_digest sum;
    int64_t step;
    struct state_version versions[STATE_LOG_STEPS]; /* by step, in a ring */
};

static struct entry *named(struct table_link *link)
{
    return CONTAINER_OF(link, struct entry, by_name);
}

static struct entry *listed(struct list_link *link)
{
    return CONTAINER_OF(link, struct entry, by_step);
}

static void free_entry(struct table_link *link)
{
    buffer_free(&named(link)->text);
    free(named(link)->name);
    free(named(link));
}

struct state_log *state_log_create(void)
{
    return memory_zeroed(1, sizeof(struct state_log));
}

void state_log_free(struct state_log *log)
{
    for (size_t i = 0; log && i < STATE_SECTION_COUNT; i++)
        table_free(&log->sections[i], free_entry);
    free(log);
}

/* ---- Steps ---- */

static int append_to_buffer(const char *data, size_t length, void *buffer)
{
    buffer_append(buffer, data, length);
    return 0;
}

static void write_json(struct buffer *text, const json_t *value)
{
    json_dump_callback(value, append_to_buffer, text, STATE_JSON_FLAGS);
}

static struct entry *find_entry(const struct table *section, const char *name)
{
    for (struct table_link *link = table_find(section, XXH3_64bits(name, strlen(name))); link;
         link = table_find_next(link))
        if (strcmp(named(link)->name, name) == 0)
            return named(link);
    return NULL;
}

static struct entry *add_entry(struct state_log *log, enum state_section section, const char *name)
{
    struct entry *entry = memory_allocate(sizeof *entry);
    *entry = (struct entry){.section = section, .name = memory_copy_text(name)};
    table_insert(&log->sections[section], &entry->by_name, XXH3_64bits(name, strlen(name)));
    return entry;
}

static struct list *list_of(struct state_log *log, const struct entry *entry)
{
    return entry->text.length ? &log->entries : &log->removals;
}

/* The text takes no more room than it needs, since it stays. */
static void set_text(struct entry *entry, const json_t *value)
{
    struct buffer draft = {0};
    buffer_free(&entry->text);
    if (json_is_null(value))
        return;
    write_json(&draft, value);
    buffer_reserve(&entry->text, draft.length);
    buffer_append_span(&entry->text, buffer_span(&draft));
    buffer_free(&draft);
}

/* As a part of the coming step. False if it is no change. */
static bool put(struct state_log *log, enum state_section section, const char *name, json_t *value)
{
    struct entry *entry = find_entry(&log->sections[section], name);
    struct state_digest earlier = entry ? entry->digest : (struct state_digest){{0}};
    struct state_digest digest = state_digest_of(section, name, value);
    if (memcmp(&earlier, &digest, sizeof digest) == 0)
        return false;
    entry = entry ? entry : add_entry(log, section, name);
    list_remove(list_of(log, entry), &entry->by_step);
    log->size -= entry->text.length;
    set_text(entry, value);
    log->size += entry->text.length;
    list_append(list_of(log, entry), &entry->by_step);
    entry->step = log->step + 1;
    entry->digest = digest;
    state_digest_replace(&log->sum, earlier, digest);
    return true;
}

static bool take_section(struct state_log *log, const struct state_reading *reading,
                         enum state_section section)
{
    bool has_changed = false;
    const char *name;
    json_t *value;
    json_object_foreach (reading->sections[section], name, value)
        has_changed |= put(log, section, name, value);
    if (reading->is_whole[section])
        table_each (link, &log->sections[section])
            if (!json_object_get(reading->sections[section], named(link)->name))
                has_changed |= put(log, section, named(link)->name, json_null());
    return has_changed;
}

static bool remembers(const struct state_log *log, int64_t step)
{
    return step > 0 && step > log->step - STATE_LOG_STEPS;
}

bool state_log_take(struct state_log *log, const struct state_reading *reading)
{
    bool has_changed = log->step == 0;
    for (enum state_section section = 0; section < STATE_SECTION_COUNT; section++)
        has_changed |= take_section(log, reading, section);
    if (!has_changed)
        return false;
    log->versions[++log->step % STATE_LOG_STEPS] = state_digest_version(log->sum);
    while (log->removals.first && !remembers(log, listed(log->removals.first)->step)) {
        struct entry *entry = listed(list_shift(&log->removals));
        table_remove(&log->sections[entry->section], &entry->by_name);
        free_entry(&entry->by_name);
    }
    return true;
}

struct state_version state_log_version(const struct state_log *log)
{
    return log->versions[log->step % STATE_LOG_STEPS];
}

int64_t state_log_find(const struct state_log *log, const char *version)
{
    for (int64_t step = log->step; remembers(log, step); step--)
        if (strcmp(log->versions[step % STATE_LOG_STEPS].text, version) == 0)
            return step;
    return 0;
}

/* ---- Choosing entries ---- */

struct choice {
    const struct entry **items; /* which the caller frees */
    size_t count;
};

static void choose_from(const struct list *list, enum state_section section, int64_t step,
                        struct buffer *chosen)
{
    for (struct list_link *link = list->last; link && listed(link)->step > step;
         link = link->previous)
        if (listed(link)->section == section)
            buffer_append(chosen, &(struct entry *){listed(link)}, sizeof(struct entry *));
}

static int compare_names(const void *a, const void *b)
{
    return strcmp((*(const struct entry *const *)a)->name, (*(const struct entry *const *)b)->name);
}

/* By name, the section's entries that have changed since the step; or for 0, all that exist. */
static struct choice choose(const struct state_log *log, enum state_section section, int64_t step)
{
    struct buffer chosen = {0};
    choose_from(&log->entries, section, step, &chosen);
    if (step)
        choose_from(&log->removals, section, step, &chosen);
    struct choice choice = {(void *)chosen.data, chosen.length / sizeof(struct entry *)};
    if (choice.count)
        qsort((void *)choice.items, choice.count, sizeof(struct entry *), compare_names);
    return choice;
}

bool state_log_has_few_changes(const struct state_log *log, int64_t step)
{
    size_t size = 0;
    for (struct list_link *link = log->entries.last; link && listed(link)->step > step;
         link = link->previous)
        size += listed(link)->text.length;
    return size <= SMALL_STATE || size <= log->size / 2;
}

/* ---- Writing ---- */

/* Each has a comma before it, but for the first unless `follows`. No name needs an escape. */
static void write_fields(struct buffer *text, struct choice choice, bool follows)
{
    for (size_t i = 0; i < choice.count; i++) {
        const struct entry *entry = choice.items[i];
        buffer_format(text, "%s\"%s\":", i || follows ? "," : "", entry->name);
        buffer_append_span(text, entry->text.length ? buffer_span(&entry->text) : SPAN("null"));
    }
    free((void *)choice.items);
}

void state_log_write_changes(const struct state_log *log, int64_t step, struct buffer *text)
{
    buffer_format(text, ",\"since\":\"%s\",\"changes\":{",
                  log->versions[step % STATE_LOG_STEPS].text);
    for (enum state_section section = 0; section < STATE_SECTION_COUNT; section++) {
        buffer_format(text, "%s\"%s\":{", section ? "," : "", state_section_names[section]);
        write_fields(text, choose(log, section, step), false);
        buffer_append_text(text, "}");
    }
    buffer_append_text(text, "}");
}

/* The sites' lists of certificates become one. */
static void write_list(struct buffer *text, struct choice choice)
{
    buffer_append_text(text, "[");
    for (size_t i = 0; i < choice.count; i++) {
        struct span item = buffer_span(&choice.items[i]->text);
        if (choice.items[i]->section == STATE_CERTIFICATES)
            item = (struct span){item.data + 1, item.length - 2};
        buffer_append_text(text, i ? "," : "");
        buffer_append_span(text, item);
    }
    buffer_append_text(text, "]");
    free((void *)choice.items);
}

void state_log_write_whole(const struct state_log *log, const json_t *sites, struct buffer *text)
{
    for (enum state_section section = 0; section < STATE_VALUES; section++) {
        buffer_format(text, ",\"%s\":", state_section_names[section]);
        if (section == STATE_SITES && sites)
            write_json(text, sites);
        else
            write_list(text, choose(log, section, 0));
    }
    write_fields(text, choose(log, STATE_VALUES, 0), true);
}

/* ---- Reading back ---- */

static json_t *value_of(const struct entry *entry)
{
    return entry->text.length ? json_loadb(entry->text.data, entry->text.length,
                                           JSON_DECODE_ANY | JSON_ALLOW_NUL, NULL)
                              : json_null();
}

json_t *state_log_list_sites(const struct state_log *log)
{
    struct choice choice = choose(log, STATE_SITES, 0);
    json_t *sites = json_array();
    for (size_t i = 0; i < choice.count; i++)
        json_array_append_new(sites, value_of(choice.items[i]));
    free((void *)choice.items);
    return sites;
}

struct state_reading state_log_follow(const struct state_log *log, int64_t *step)
{
    static const enum state_section followed[] = {STATE_SITES, STATE_VALUES};
    int64_t since = remembers(log, *step) ? *step : 0;
    struct state_reading reading = {0};
    for (size_t i = 0; i < COUNT_OF(followed); i++) {
        struct choice choice = choose(log, followed[i], since);
        json_t *values = reading.sections[followed[i]] = json_object();
        for (size_t j = 0; j < choice.count; j++)
            json_object_set_new(values, choice.items[j]->name, value_of(choice.items[j]));
        free((void *)choice.items);
        reading.is_whole[followed[i]] = since == 0;
    }
    *step = log->step;
    return reading;
}
