#include "controller/review/blind_spots.h"

#include "common/base/json_fields.h"

static void add_once(json_t *reads, const char *what, const char *name)
{
    json_t *text = json_sprintf("%s%s", what, name);
    if (!field_lists(reads, json_string_value(text)))
        json_array_append(reads, text);
    json_decref(text);
}

static bool lacks_header(const struct log_gaps *gaps, const char *name)
{
    if (header_names_are_same(span_of(name), SPAN("referer")))
        return gaps->referer;
    return !header_names_are_same(span_of(name), SPAN("user-agent")) || gaps->agent;
}

static void add_reads(json_t *reads, const struct condition *condition, const struct log_gaps *gaps)
{
    for (size_t i = 0; i < condition->cookies.count; i++)
        add_once(reads, "the cookie ", condition->cookies.items[i].name);
    for (size_t i = 0; i < condition->headers.count; i++)
        if (lacks_header(gaps, condition->headers.items[i].name))
            add_once(reads, "the header ", condition->headers.items[i].name);
    if (condition->countries.count)
        add_once(reads, "the country", "");
    if (condition->clients.count && gaps->client)
        add_once(reads, "the client's address", "");
    if (condition->schemes.count && gaps->scheme)
        add_once(reads, "the scheme", "");
    if (condition->hosts.count && gaps->host)
        add_once(reads, "the host", "");
}

static json_t *make_row(const struct listed_site *listed, const char *side, size_t index)
{
    return json_pack("{ss ss ss}", "site", listed->site.name, "side", side, "rule",
                     listed->site.rules[index].name);
}

static bool has_rule(const struct site_list *list, const char *site, const json_t *rule)
{
    for (size_t i = 0; i < list->count; i++) {
        if (strcmp(list->items[i]->site.name, site) != 0)
            continue;
        for (size_t j = 0; j < json_array_size(list->items[i]->rules); j++)
            if (json_equal(json_array_get(list->items[i]->rules, j), rule))
                return true;
    }
    return false;
}

void blind_spots_add_untested(json_t *rows, const struct site_list *list,
                              const struct site_list *other, const char *side,
                              const struct log_gaps *gaps)
{
    for (size_t i = 0; i < list->count; i++) {
        const struct listed_site *listed = list->items[i];
        for (size_t j = 0; listed->is_tested && j < listed->site.rule_count; j++) {
            json_t *reads = json_array();
            add_reads(reads, &listed->site.rules[j].condition, gaps);
            add_reads(reads, &listed->site.rules[j].exception, gaps);
            if (json_array_size(reads)) {
                json_t *row = make_row(listed, side, j);
                json_object_set(row, "reads", reads);
                bool is_kept = has_rule(other, listed->site.name, json_array_get(listed->rules, j));
                json_object_set_new(row, "changed", json_boolean(!is_kept));
                json_array_append_new(rows, row);
            }
            json_decref(reads);
        }
    }
}

void blind_spots_add_unmatched(json_t *rows, const struct site_list *list, const char *side)
{
    for (size_t i = 0; i < list->count; i++)
        for (size_t j = 0; list->items[i]->is_tested && j < list->items[i]->site.rule_count; j++)
            if (!list->items[i]->matches[j])
                json_array_append_new(rows, make_row(list->items[i], side, j));
}

/* ---- Notes ---- */

struct uses {
    bool secrets;
    bool limits;
    bool limits_by_value;
    bool scheme;
};

static void note_keys(struct uses *uses, const struct rule *keys)
{
    const struct rate_limit *limit = keys->rate_limits.count ? keys->rate_limits.items : NULL;
    uses->secrets |= keys->signing_keys.count || keys->basic_auth.count;
    uses->limits |= limit != NULL;
    uses->limits_by_value |= limit && (limit->header || limit->cookie);
    uses->scheme |= keys->redirect_https;
}

static void note_sites(struct uses *uses, const struct site_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        const struct site *site = &list->items[i]->site;
        if (!list->items[i]->is_tested)
            continue;
        note_keys(uses, &site->rule);
        for (size_t j = 0; j < site->path_count; j++)
            note_keys(uses, &site->path_keys[j]);
        for (size_t j = 0; j < site->rule_count; j++) {
            note_keys(uses, &site->rules[j].keys);
            uses->scheme |=
                site->rules[j].condition.schemes.count || site->rules[j].exception.schemes.count;
        }
    }
}

static void add_note(json_t *notes, bool applies, const char *text)
{
    if (applies)
        json_array_append_new(notes, json_string(text));
}

static void add_count(json_t *notes, size_t count, const char *text)
{
    if (count)
        json_array_append_new(notes, json_sprintf("For %zu of the requests, %s", count, text));
}

void blind_spots_add_notes(json_t *notes, const struct site_list *present,
                           const struct site_list *proposed, const struct log_gaps *gaps)
{
    struct uses uses = {0};
    note_sites(&uses, present);
    note_sites(&uses, proposed);
    add_note(notes, true,
             "A log has no cookies, no countries, and no headers but Referer and User-Agent, so "
             "each request was played without them.");
    add_note(
        notes, uses.secrets,
        "Signatures and passwords were not checked, and changes of secrets were not compared.");
    add_note(notes, uses.limits,
             "Rate limits were counted for each log by itself, as on one surrogate.");
    add_note(notes, uses.limits_by_value, "Rate limits by a header or a cookie were not counted.");
    add_count(notes, uses.limits ? gaps->client : 0,
              "the log has no client address, so no rate limit was counted.");
    add_count(notes, uses.limits ? gaps->order : 0,
              "the time is out of order, so no rate limit was counted; sort the log by time.");
    add_count(notes, uses.scheme ? gaps->scheme : 0,
              "the log has no scheme, so HTTPS was assumed.");
}
