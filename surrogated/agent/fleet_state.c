#include "surrogated/agent/fleet_state.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"

void fleet_state_init(struct fleet_state *state)
{
    *state = (struct fleet_state){0};
    for (size_t i = 0; i < STATE_SECTION_COUNT; i++)
        state->sections[i] = json_object();
}

void fleet_state_free(struct fleet_state *state)
{
    for (size_t i = 0; i < STATE_SECTION_COUNT; i++)
        json_decref(state->sections[i]);
}

static bool is_version_of(const char *version, struct state_digest digest)
{
    return strcmp(version, state_digest_version(digest).text) == 0;
}

bool fleet_state_is_verified(const struct fleet_state *state)
{
    return is_version_of(state->version, state->digest);
}

bool fleet_state_reply_has_changes(const json_t *reply)
{
    return json_object_get(reply, "changes") != NULL;
}

/* ---- The entries of a whole state ---- */

/* Whether a reply's field of that name is one of STATE_VALUES. */
static bool is_value(const char *name)
{
    static const char *const others[] = {"version",   "since", "changes",      "purge_number",
                                         "questions", "sites", "certificates", "roster"};
    for (size_t i = 0; i < COUNT_OF(others); i++)
        if (strcmp(name, others[i]) == 0)
            return false;
    return true;
}

static json_t *list_values(json_t *whole)
{
    json_t *values = json_object();
    const char *name;
    json_t *value;
    json_object_foreach (whole, name, value)
        if (is_value(name))
            json_object_set(values, name, value);
    return values;
}

static void add_certificate(json_t *entries, json_t *certificate)
{
    const char *site = field_text(certificate, "site");
    if (!json_object_get(entries, site))
        json_object_set_new(entries, site, json_array());
    json_array_append(json_object_get(entries, site), certificate);
}

static json_t *list_entries(json_t *whole, enum state_section section)
{
    if (section == STATE_VALUES)
        return list_values(whole);
    json_t *entries = json_object();
    size_t i;
    json_t *item;
    json_array_foreach (json_object_get(whole, state_section_names[section]), i, item) {
        if (section == STATE_CERTIFICATES)
            add_certificate(entries, item);
        else
            json_object_set(entries, field_text(item, "name"), item);
    }
    return entries;
}

/* An entry that has not changed is passed over, and only its digest can tell the order of keys. */
static bool is_same(enum state_section section, const char *name, json_t *a, json_t *b)
{
    if (!json_equal(a, b))
        return false;
    struct state_digest digests[] = {state_digest_of(section, name, a),
                                     state_digest_of(section, name, b)};
    return memcmp(&digests[0], &digests[1], sizeof *digests) == 0;
}

static json_t *find_changes(const struct fleet_state *state, json_t *whole,
                            enum state_section section)
{
    json_t *entries = list_entries(whole, section);
    const char *name;
    json_t *held;
    json_object_foreach (state->sections[section], name, held) {
        json_t *given = json_object_get(entries, name);
        if (!given)
            json_object_set_new(entries, name, json_null());
        else if (is_same(section, name, given, held))
            json_object_del(entries, name);
    }
    return entries;
}

/* ---- Updates ---- */

static bool check_version(const char *text, struct error *error)
{
    size_t length = strlen(text);
    return (length > 0 && length < sizeof((struct fleet_state){0}).version &&
            strspn(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-") ==
                length) ||
           FAIL(error, "it lacks a valid version");
}

/* So that the whole state, as it is saved, has the same entries again. */
static bool is_well_formed(enum state_section section, const char *name, const json_t *entry)
{
    if (json_is_null(entry))
        return true;
    if (section == STATE_VALUES)
        return is_value(name);
    if (section != STATE_CERTIFICATES)
        return *name && strcmp(field_text(entry, "name"), name) == 0;
    for (size_t i = 0; i < json_array_size(entry); i++)
        if (strcmp(field_text(json_array_get(entry, i), "site"), name) != 0)
            return false;
    return json_array_size(entry) > 0;
}

static bool sum_changes(const struct fleet_state *state, enum state_section section,
                        struct state_update *update, struct error *error)
{
    const char *name;
    json_t *entry;
    json_object_foreach (update->changes[section], name, entry) {
        if (!is_well_formed(section, name, entry))
            return FAIL(error, "%s: an entry does not fit its name", state_section_names[section]);
        json_t *held = json_object_get(state->sections[section], name);
        state_digest_replace(&update->digest, state_digest_of(section, name, held),
                             state_digest_of(section, name, entry));
    }
    return true;
}

static bool check_reply(const struct fleet_state *state, const json_t *reply, struct error *error)
{
    if (!check_version(field_text(reply, "version"), error))
        return false;
    if (!fleet_state_reply_has_changes(reply))
        return json_is_array(json_object_get(reply, "sites")) ||
               FAIL(error, "it lacks a list of sites");
    return (*state->version && strcmp(field_text(reply, "since"), state->version) == 0) ||
           FAIL(error, "its changes are to another version");
}

bool fleet_state_prepare(const struct fleet_state *state, json_t *reply,
                         struct state_update *update, struct error *error)
{
    *update = (struct state_update){.digest = state->digest};
    if (!check_reply(state, reply, error))
        return false;
    const char *version = field_text(reply, "version");
    const json_t *given = json_object_get(reply, "changes");
    json_t *changes = json_object();
    update->record =
        json_pack("{ss ss sI so}", "version", version, "since", state->version, "purge_number",
                  json_integer_value(json_object_get(reply, "purge_number")), "changes", changes);
    bool is_valid = true;
    for (enum state_section i = 0; is_valid && i < STATE_SECTION_COUNT; i++) {
        update->changes[i] = given ? json_incref(json_object_get(given, state_section_names[i]))
                                   : find_changes(state, reply, i);
        json_object_set_new(changes, state_section_names[i], update->changes[i]);
        is_valid = sum_changes(state, i, update, error);
    }
    is_valid = is_valid && (!given || is_version_of(version, update->digest) ||
                            FAIL(error, "its changes do not lead to its version"));
    if (!is_valid)
        state_update_free(update);
    return is_valid;
}

void fleet_state_apply(struct fleet_state *state, const struct state_update *update)
{
    for (size_t i = 0; i < STATE_SECTION_COUNT; i++) {
        const char *name;
        json_t *entry;
        json_object_foreach (update->changes[i], name, entry) {
            if (json_is_null(entry))
                json_object_del(state->sections[i], name);
            else
                json_object_set(state->sections[i], name, entry);
        }
    }
    snprintf(state->version, sizeof state->version, "%s", field_text(update->record, "version"));
    state->purge_number = field_integer(update->record, "purge_number");
    state->digest = update->digest;
}

bool state_update_is_empty(const struct state_update *update)
{
    size_t count = 0;
    for (size_t i = 0; i < STATE_SECTION_COUNT; i++)
        count += json_object_size(update->changes[i]);
    return count == 0;
}

void state_update_free(struct state_update *update)
{
    json_decref(update->record);
    *update = (struct state_update){0};
}

/* ---- As a whole ---- */

static int compare_names(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

json_t *fleet_state_list(const struct fleet_state *state, enum state_section section)
{
    json_t *entries = state->sections[section];
    const char **names = memory_zeroed(json_object_size(entries) + 1, sizeof *names);
    size_t count = 0;
    const char *name;
    json_t *entry;
    json_object_foreach (entries, name, entry)
        names[count++] = name;
    qsort((void *)names, count, sizeof *names, compare_names);
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++) {
        if (section == STATE_CERTIFICATES)
            json_array_extend(list, json_object_get(entries, names[i]));
        else
            json_array_append(list, json_object_get(entries, names[i]));
    }
    free((void *)names);
    return list;
}

json_t *fleet_state_whole(const struct fleet_state *state)
{
    json_t *whole = json_pack("{ss sI}", "version", state->version, "purge_number",
                              (json_int_t)state->purge_number);
    for (enum state_section i = 0; i < STATE_VALUES; i++)
        json_object_set_new(whole, state_section_names[i], fleet_state_list(state, i));
    json_object_update_missing(whole, state->sections[STATE_VALUES]);
    return whole;
}
