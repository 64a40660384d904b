#include "controller/review/review.h"

#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/host_name.h"
#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/plan/signature.h"
#include "controller/review/blind_spots.h"
#include "controller/review/changes.h"

enum {
    EXAMPLES = 2,
    LONGEST_EXAMPLE = 300,
    MOST_GROUPS = 2000, /* of each kind; further changes of that kind form one more */
    MOST_REMEMBERED = 20000,
};

/* A server logs a request when it ends, so its times may go back a little. */
#define LONGEST_DISORDER (300 * SECOND)

/* The requests that change in one way. */
struct group {
    json_t *change;
    enum change_kind kind;
    size_t order; /* of its first request */
    size_t requests;
    json_t *examples;
};

struct review {
    struct site_list *present_sites;
    struct site_list *proposed_sites;
    const char *host;

    /* Of the log that is being played. */
    const char *path;
    struct rate_table *present_rates;
    struct rate_table *proposed_rates;
    int64_t time;

    /* Of the request that is being played. */
    const struct log_line *line;
    size_t number;
    struct span asked_host;
    struct treatment present;
    struct treatment proposed;
    struct treatment reached; /* as changes_list takes it */
    struct buffer digest;

    json_t *remembered; /* from a digest to the indexes of its groups */
    json_t *by_change;  /* from a change's text to the index of its group */
    struct group *groups;
    size_t group_count;
    size_t groups_of_kind[CHANGE_KIND_COUNT];
    size_t requests_of_kind[CHANGE_KIND_COUNT];

    size_t played, changed, for_others, without_host, skipped_lines;
    struct log_gaps gaps;
};

struct review *review_create(struct site_list *present, struct site_list *proposed,
                             const char *host)
{
    struct review *review = memory_allocate(sizeof *review);
    *review = (struct review){present, proposed, host, .remembered = json_object(),
                              .by_change = json_object()};
    return review;
}

/* ---- Groups ---- */

static enum change_kind kind_of(const json_t *change)
{
    enum change_kind kind = 0;
    while (strcmp(change_kind_name(kind), field_text(change, "kind")) != 0)
        kind++;
    return kind;
}

static json_t *add_group(struct review *review, json_t *change, const char *text)
{
    size_t index = review->group_count++;
    review->groups = memory_resize(review->groups, review->group_count, sizeof *review->groups);
    review->groups[index] =
        (struct group){json_incref(change), kind_of(change), index, .examples = json_array()};
    review->groups_of_kind[kind_of(change)]++;
    json_object_set_new(review->by_change, text, json_integer((json_int_t)index));
    return json_object_get(review->by_change, text);
}

static json_t *find_overflow(struct review *review, const char *kind)
{
    json_t *change = json_pack("{ss ss s{ss} s{ss}}", "kind", kind, "site", "", "present", "does",
                               "various", "proposed", "does", "further changes, too many to list");
    json_t *index = json_object_get(review->by_change, kind);
    index = index ? index : add_group(review, change, kind);
    json_decref(change);
    return index;
}

/* Its index, which the review owns. */
static json_t *find_group(struct review *review, json_t *change)
{
    char *text = json_dumps(change, JSON_COMPACT);
    json_t *index = json_object_get(review->by_change, text);
    if (!index && review->groups_of_kind[kind_of(change)] < MOST_GROUPS)
        index = add_group(review, change, text);
    free(text);
    return index ? index : find_overflow(review, field_text(change, "kind"));
}

static bool same_text(const struct buffer *a, const struct buffer *b)
{
    return span_equal(buffer_span(a), buffer_span(b));
}

/* Putting changes into words is slow, and most requests are treated as an earlier one was. */
static const json_t *find_groups(struct review *review)
{
    struct buffer *digest = &review->digest;
    const bool same[] = {same_text(&review->present.target, &review->proposed.target),
                         same_text(&review->present.key, &review->proposed.key)};
    buffer_clear(digest);
    buffer_append(digest, same, sizeof same);
    buffer_append_span(digest, buffer_span(&review->present.digest));
    buffer_append_span(digest, buffer_span(&review->proposed.digest));
    buffer_append_span(digest, buffer_span(&review->reached.digest));
    json_t *indexes = json_object_getn(review->remembered, digest->data, digest->length);
    if (indexes)
        return indexes;
    if (json_object_size(review->remembered) == MOST_REMEMBERED)
        json_object_clear(review->remembered);
    json_t *changes = changes_list(&review->present, &review->proposed, &review->reached);
    indexes = json_array();
    for (size_t i = 0; i < json_array_size(changes); i++)
        json_array_append(indexes, find_group(review, json_array_get(changes, i)));
    json_decref(changes);
    json_object_setn_new_nocheck(review->remembered, digest->data, digest->length, indexes);
    return indexes;
}

/* ---- Examples ---- */

/* In ASCII, and without a signature, which would let a reader fetch the object. */
static json_t *quote(struct span text)
{
    struct buffer copy = {0};
    text = signature_strip(text);
    percent_encode(&copy, (struct span){text.data, MIN(text.length, LONGEST_EXAMPLE)}, "");
    json_t *quoted =
        json_sprintf("%s%s", buffer_span(&copy).data, text.length > LONGEST_EXAMPLE ? "..." : "");
    buffer_free(&copy);
    return quoted;
}

static json_t *quote_result(const struct treatment *treatment, enum change_kind kind)
{
    if (kind == CHANGE_KEY && treatment->key.length)
        return quote(buffer_span(&treatment->key));
    bool has_target = kind == CHANGE_TARGET
                          ? treatment->fate == FATE_FETCHED
                          : kind == CHANGE_ANSWER && treatment->fate == FATE_REDIRECTED;
    return has_target ? quote(buffer_span(&treatment->target)) : NULL;
}

static void add_example(const struct review *review, struct group *group)
{
    const struct log_details *details = &review->line->details;
    struct address_text client =
        details->client.length ? address_format_host(&details->client) : (struct address_text){""};
    json_t *log = json_string(review->path); /* NULL unless it is UTF-8 */
    json_t *example =
        json_pack("{so so so ss* so sI so* so*}", "method", quote(buffer_span(&details->method)),
                  "host", quote(review->asked_host), "target", quote(review->present.facts.target),
                  "client", details->client.length ? client.text : NULL, "log",
                  log ? log : quote(span_of(review->path)), "line", (json_int_t)review->number,
                  "present", quote_result(&review->present, group->kind), "proposed",
                  quote_result(&review->proposed, group->kind));
    const json_t *first = json_array_get(group->examples, 0);
    if (!json_equal(json_object_get(first, "target"), json_object_get(example, "target")))
        json_array_append(group->examples, example);
    json_decref(example);
}

static bool wants_example(const struct review *review, const struct group *group)
{
    const char *first = field_text(json_array_get(group->examples, 0), "target");
    return json_array_size(group->examples) < EXAMPLES &&
           !span_equal(span_of(first), review->present.facts.target);
}

static void tally(struct review *review)
{
    const json_t *indexes = find_groups(review);
    bool has_kind[CHANGE_KIND_COUNT] = {false};
    review->changed += json_array_size(indexes) > 0;
    for (size_t i = 0; i < json_array_size(indexes); i++) {
        struct group *group = &review->groups[json_integer_value(json_array_get(indexes, i))];
        group->requests++;
        review->requests_of_kind[group->kind] += !has_kind[group->kind];
        has_kind[group->kind] = true;
        if (wants_example(review, group))
            add_example(review, group);
    }
}

/* ---- Playing ---- */

static bool give_field(const void *fields, size_t index, struct span *name, struct span *value)
{
    const struct log_details *details = fields;
    index += !details->referer.length;
    *name = index == 0 ? SPAN("Referer") : SPAN("User-Agent");
    *value = buffer_span(index == 0 ? &details->referer : &details->agent);
    return index < 2 && value->length;
}

static struct request_facts facts_of(const struct log_line *line, struct span host)
{
    const struct log_details *details = &line->details;
    return (struct request_facts){
        .method = buffer_span(&details->method),
        .target = buffer_span(&line->path),
        .host = host,
        .is_secure = details->is_secure || !details->has_scheme,
        .client = details->client.length ? &details->client : NULL,
        .field = give_field,
        .fields = details,
    };
}

static void free_rates(struct review *review)
{
    if (!review->present_rates)
        return;
    rate_table_free(review->present_rates);
    rate_table_free(review->proposed_rates);
}

static void renew_rates(struct review *review)
{
    free_rates(review);
    review->present_rates = rate_table_create();
    review->proposed_rates = rate_table_create();
    review->time = 0;
}

static void note_gaps(struct review *review, const struct log_line *line)
{
    struct log_gaps *gaps = &review->gaps;
    gaps->host += !line->host.length;
    gaps->client += !line->details.client.length;
    gaps->scheme += !line->details.has_scheme;
    gaps->referer += !line->details.has_referer;
    gaps->agent += !line->details.has_agent;
}

static bool is_tested(const struct treatment *treatment)
{
    return treatment->listed && treatment->listed->is_tested;
}

static bool has_signed_paths(const struct treatment *treatment)
{
    return treatment->listed && treatment->listed->site.has_signed_paths;
}

/* False if the request is for no site that is tested. */
static bool find_sites(struct review *review, const struct log_line *line)
{
    struct treatment *present = &review->present;
    struct treatment *proposed = &review->proposed;
    struct span host = line->host.length ? buffer_span(&line->host) : span_of(review->host);
    host = host_name_without_dot(host);
    review->asked_host = host;
    present->facts = proposed->facts = facts_of(line, host);
    present->listed = site_list_find(review->present_sites, &present->facts.host);
    proposed->listed = site_list_find(review->proposed_sites, &proposed->facts.host);
    if (has_signed_paths(present) || has_signed_paths(proposed)) {
        signature_cut_token(&present->facts.target);
        proposed->facts.target = present->facts.target;
    }
    return is_tested(present) || is_tested(proposed);
}

static void follow_new_target(struct review *review)
{
    const struct treatment *proposed = &review->proposed;
    struct treatment *reached = &review->reached;
    struct span target = buffer_span(&proposed->target);
    bool is_new = proposed->fate == FATE_FETCHED && !proposed->credentials &&
                  !span_equal(target, proposed->facts.target) &&
                  !same_text(&review->present.target, &proposed->target);
    reached->listed = is_new ? review->present.listed : NULL;
    reached->facts = review->present.facts;
    reached->facts.target = target;
    reached->is_supposed = true;
    treatment_decide(reached, NULL, 0);
}

static void play(void *context, const struct log_line *line, size_t number)
{
    struct review *review = context;
    if (!line->host.length && !review->host) {
        review->without_host++;
    } else if (!find_sites(review, line)) {
        review->for_others++;
    } else {
        review->line = line;
        review->number = number;
        review->played++;
        note_gaps(review, line);
        bool is_in_order = line->time >= review->time - LONGEST_DISORDER;
        review->gaps.order += !is_in_order;
        review->time = MAX(review->time, line->time);
        treatment_decide(&review->present, is_in_order ? review->present_rates : NULL,
                         review->time);
        treatment_decide(&review->proposed, is_in_order ? review->proposed_rates : NULL,
                         review->time);
        follow_new_target(review);
        tally(review);
    }
}

bool review_play(struct review *review, const char *path, const struct log_format *format,
                 const struct observer *observer, struct error *error)
{
    struct log_stream stream = {path, format, observer, play, .context = review};
    review->path = path;
    renew_rates(review);
    bool is_read = log_stream_read(&stream, error);
    review->skipped_lines += stream.skipped;
    return is_read;
}

/* ---- The report ---- */

static int by_kind_and_size(const void *left, const void *right)
{
    const struct group *a = left;
    const struct group *b = right;
    if (a->kind != b->kind)
        return a->kind < b->kind ? -1 : 1;
    if (a->requests != b->requests)
        return a->requests > b->requests ? -1 : 1;
    return (a->order > b->order) - (a->order < b->order);
}

static json_t *list_changes(const struct review *review)
{
    json_t *changes = json_array();
    if (!review->group_count)
        return changes;
    struct group *sorted = memory_resize(NULL, review->group_count, sizeof *sorted);
    memcpy(sorted, review->groups, review->group_count * sizeof *sorted);
    qsort(sorted, review->group_count, sizeof *sorted, by_kind_and_size);
    for (size_t i = 0; i < review->group_count; i++) {
        json_t *change = json_copy(sorted[i].change);
        json_object_set_new(change, "requests", json_integer((json_int_t)sorted[i].requests));
        json_object_set(change, "examples", sorted[i].examples);
        json_array_append_new(changes, change);
    }
    free(sorted);
    return changes;
}

static json_t *list_notes(const struct review *review)
{
    json_t *notes = json_array();
    blind_spots_add_notes(notes, review->present_sites, review->proposed_sites, &review->gaps);
    json_t *host = review->gaps.host ? quote(span_of(review->host)) : NULL;
    if (host)
        json_array_append_new(notes, json_sprintf("For %zu of the requests, the log has no host, "
                                                  "so %s was assumed; --host names another.",
                                                  review->gaps.host, json_string_value(host)));
    json_decref(host);
    if (review->without_host)
        json_array_append_new(notes, json_sprintf("For %zu more requests, the log has no host, so "
                                                  "they were not played; --host names one.",
                                                  review->without_host));
    return notes;
}

static void add_rules(json_t *report, const struct review *review)
{
    json_t *untested = json_array();
    json_t *unmatched = json_array();
    blind_spots_add_untested(untested, review->present_sites, review->proposed_sites, "present",
                             &review->gaps);
    blind_spots_add_untested(untested, review->proposed_sites, review->present_sites, "proposed",
                             &review->gaps);
    blind_spots_add_unmatched(unmatched, review->present_sites, "present");
    blind_spots_add_unmatched(unmatched, review->proposed_sites, "proposed");
    bool has_changed = false;
    for (size_t i = 0; i < json_array_size(untested); i++)
        has_changed |= field_is_true(json_array_get(untested, i), "changed");
    json_object_set_new(report, "has_untested_changes", json_boolean(has_changed));
    json_object_set_new(report, "untested_rules", untested);
    json_object_set_new(report, "unmatched_rules", unmatched);
}

static void tell_why_none(const struct review *review, struct error *error)
{
    if (review->without_host)
        error_set(error, "the log names no host; give one with --host");
    else if (review->for_others)
        error_set(error, "none of the log's %zu requests is for a host of the file's sites",
                  review->for_others);
    else
        error_set(error, "the input has no request to work with");
}

json_t *review_report(const struct review *review, struct error *error)
{
    if (!review->played) {
        tell_why_none(review, error);
        return NULL;
    }
    json_t *kinds = json_object();
    for (size_t kind = 0; kind < CHANGE_KIND_COUNT; kind++)
        json_object_set_new(kinds, change_kind_name(kind),
                            json_integer((json_int_t)review->requests_of_kind[kind]));
    json_t *report = json_pack(
        "{sI sI sI sI so so so}", "requests", (json_int_t)review->played, "changed",
        (json_int_t)review->changed, "for_other_hosts", (json_int_t)review->for_others,
        "skipped_lines", (json_int_t)review->skipped_lines + (json_int_t)review->without_host,
        "kinds", kinds, "changes", list_changes(review), "notes", list_notes(review));
    add_rules(report, review);
    return report;
}

void review_free(struct review *review)
{
    for (size_t i = 0; i < review->group_count; i++) {
        json_decref(review->groups[i].change);
        json_decref(review->groups[i].examples);
    }
    free(review->groups);
    free_rates(review);
    treatment_free(&review->present);
    treatment_free(&review->proposed);
    treatment_free(&review->reached);
    buffer_free(&review->digest);
    json_decref(review->remembered);
    json_decref(review->by_change);
    free(review);
}
