#include "surrogated/stats/log_search.h"

#include <sys/param.h>
#include <xxhash.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/base/networks.h"
#include "common/base/table.h"
#include "common/base/units.h"
#include "common/protocol/log_filter.h"

#define LARGEST_ANSWER (256 * KIB)

/* ---- The filter ---- */

/* An empty text asks for nothing. */
struct filter {
    const json_t *sites; /* {NAME: wall time from which its requests count}; NULL for any or none */
    struct span id;
    struct span origin_id;
    struct span target;
    const char *outcome;
    struct status_range status;
    struct network client; /* with no bits, any */
};

static bool read_filter(const json_t *given, struct filter *filter)
{
    *filter = (struct filter){
        .sites = json_object_get(given, "sites"),
        .id = span_of(field_text(given, "request_id")),
        .origin_id = span_of(field_text(given, "origin_request_id")),
        .target = span_of(field_text(given, "target")),
        .outcome = field_text(given, "cache"),
        .status = {0, INT16_MAX},
    };
    const char *status = field_text(given, "status");
    const char *client = field_text(given, "client");
    struct error unused;
    return (!*status || log_filter_parse_status(status, &filter->status, &unused)) &&
           (!*client || network_parse(span_of(client), &filter->client, &unused));
}

static bool is_or_any(struct span text, struct span wanted)
{
    return !wanted.length || span_equal(text, wanted);
}

static bool is_of_sites(const json_t *sites, const struct access_facts *facts)
{
    const json_t *since = facts->site ? json_object_get(sites, facts->site) : NULL;
    return since && facts->time - facts->duration >= json_integer_value(since);
}

static bool passes(const struct filter *filter, const struct access_record *record)
{
    const struct access_facts *facts = &record->facts;
    struct span target = record->texts[ACCESS_TARGET];
    if (facts->status < filter->status.least || facts->status > filter->status.most ||
        !is_or_any(record->texts[ACCESS_ID], filter->id) ||
        !is_or_any(record->texts[ACCESS_ORIGIN_ID], filter->origin_id) ||
        (*filter->outcome && strcmp(facts->outcome, filter->outcome) != 0) ||
        (filter->sites && !is_of_sites(filter->sites, facts)) ||
        !memmem(target.data, target.length, filter->target.data, filter->target.length))
        return false;
    struct network client = network_of(&facts->client);
    return !filter->client.bits || network_contains(&filter->client, &client);
}

/* ---- Requests ---- */

struct match {
    int64_t rank; /* the lowest is listed first */
    struct access_record record;
};

/* It keeps one match more than it lists, which shows that there are more. */
struct listing {
    const struct filter *filter;
    int direction;     /* a rank is the stamp times this */
    int64_t before;    /* stamp */
    int64_t last_rank; /* that can still be kept */
    size_t kept;
    size_t count;
    struct match *matches; /* with room for twice as many as are kept */
};

static int compare_matches(const void *left, const void *right)
{
    const struct match *a = left;
    const struct match *b = right;
    return (a->rank > b->rank) - (a->rank < b->rank);
}

static void keep_the_first(struct listing *listing)
{
    qsort(listing->matches, listing->count, sizeof *listing->matches, compare_matches);
    if (listing->count < listing->kept)
        return;
    listing->count = listing->kept;
    listing->last_rank = listing->matches[listing->count - 1].rank;
}

static void consider_request(void *context, int64_t stamp, const struct access_record *record)
{
    struct listing *listing = context;
    int64_t rank = stamp * listing->direction;
    if (stamp >= listing->before || rank > listing->last_rank || !passes(listing->filter, record))
        return;
    listing->matches[listing->count++] = (struct match){rank, *record};
    if (listing->count == 2 * listing->kept)
        keep_the_first(listing);
}

/* Each is its line of the JSON log, so the two cannot differ. */
static json_t *describe_matches(const struct listing *listing, const char *surrogate)
{
    json_t *rows = json_array();
    struct buffer lines = {0};
    for (size_t i = 0; i < MIN(listing->count, listing->kept - 1) && lines.length < LARGEST_ANSWER;
         i++) {
        const struct match *match = &listing->matches[i];
        size_t start = lines.length;
        access_record_write_json(&lines, &match->record, surrogate);
        json_array_append_new(rows, json_pack("{sI sI so}", "stamp", (json_int_t)llabs(match->rank),
                                              "at", (json_int_t)match->record.facts.time, "request",
                                              json_loads(lines.data + start, 0, NULL)));
    }
    buffer_free(&lines);
    return rows;
}

static json_t *list_requests(const struct recent_view *view, const struct filter *filter,
                             const json_t *question, const char *surrogate)
{
    int64_t after = field_integer(question, "after");
    struct listing listing = {
        .filter = filter,
        .direction = field_is_true(question, "oldest_first") ? 1 : -1,
        .before = field_is_set(question, "before") ? field_integer(question, "before") : INT64_MAX,
        .last_rank = INT64_MAX,
        .kept = MIN((size_t)field_integer(question, "limit"), (size_t)LOG_MOST_REQUESTS) + 1,
    };
    listing.matches = memory_zeroed(2 * listing.kept, sizeof *listing.matches);
    /* A stamp from the future is that of an earlier process, whose clock was ahead. */
    recent_view_visit(view, after > view->horizon ? 0 : after, consider_request, &listing);
    keep_the_first(&listing);
    json_t *rows = describe_matches(&listing, surrogate);
    free(listing.matches);
    return json_pack("{so sb}", "requests", rows, "more", json_array_size(rows) < listing.count);
}

/* ---- Clients ---- */

struct tally {
    struct table_link link;
    struct network client;
    int64_t requests;
    int64_t bytes;
    int64_t errors;
};

struct census {
    const struct filter *filter;
    struct table tallies;
    bool is_closed; /* only the clients that it has are counted */
};

static struct tally *find_tally(struct census *census, const struct network *client)
{
    uint64_t hash = XXH3_64bits(client->bytes, sizeof client->bytes);
    for (struct table_link *link = table_find(&census->tallies, hash); link;
         link = table_find_next(link))
        if (network_contains(&CONTAINER_OF(link, struct tally, link)->client, client))
            return CONTAINER_OF(link, struct tally, link);
    if (census->is_closed)
        return NULL;
    struct tally *tally = memory_zeroed(1, sizeof *tally);
    tally->client = network_cut(client, NETWORK_BITS);
    table_insert(&census->tallies, &tally->link, hash);
    return tally;
}

static void count_request(void *context, int64_t stamp, const struct access_record *record)
{
    (void)stamp;
    struct census *census = context;
    struct network client = network_of(&record->facts.client);
    struct tally *tally = passes(census->filter, record) ? find_tally(census, &client) : NULL;
    if (!tally)
        return;
    tally->requests++;
    tally->bytes += record->facts.bytes;
    tally->errors += record->facts.status >= 400;
}

static int compare_tallies(const void *left, const void *right)
{
    const struct tally *a = left;
    const struct tally *b = right;
    return (a->requests < b->requests) - (a->requests > b->requests);
}

static json_t *describe_tally(const struct tally *tally)
{
    struct address_text network = network_format(&tally->client);
    return json_pack("{ss% sI sI sI}", "client", network.text, strcspn(network.text, "/"),
                     "requests", (json_int_t)tally->requests, "bytes", (json_int_t)tally->bytes,
                     "errors", (json_int_t)tally->errors);
}

static json_t *describe_census(const struct census *census, size_t limit)
{
    struct tally *sorted = memory_zeroed(census->tallies.count + 1, sizeof *sorted);
    size_t count = 0;
    table_each (link, &census->tallies)
        if (CONTAINER_OF(link, struct tally, link)->requests)
            sorted[count++] = *CONTAINER_OF(link, struct tally, link);
    qsort(sorted, count, sizeof *sorted, compare_tallies);
    json_t *rows = json_array();
    for (size_t i = 0; i < MIN(count, limit); i++)
        json_array_append_new(rows, describe_tally(&sorted[i]));
    free(sorted);
    return json_pack("{so sb}", "clients", rows, "more", count > limit);
}

static void free_tally(struct table_link *link)
{
    free(CONTAINER_OF(link, struct tally, link));
}

static json_t *list_clients(const struct recent_view *view, const struct filter *filter,
                            const json_t *question)
{
    struct census census = {.filter = filter};
    const json_t *named = json_object_get(question, "clients");
    for (size_t i = 0; i < json_array_size(named); i++) {
        const char *text = json_string_value(json_array_get(named, i));
        struct network client;
        if (text && network_parse(span_of(text), &client, &(struct error){0}))
            find_tally(&census, &client);
    }
    census.is_closed = named != NULL;
    recent_view_visit(view, 0, count_request, &census);
    json_t *answer = describe_census(
        &census, MIN((size_t)field_integer(question, "limit"), (size_t)LOG_MOST_CLIENTS));
    table_free(&census.tallies, free_tally);
    return answer;
}

json_t *log_search_answer(struct recent_requests *recent, const json_t *question,
                          const char *surrogate)
{
    bool wants_clients = strcmp(field_text(question, "log"), "clients") == 0;
    struct filter filter;
    if ((!wants_clients && strcmp(field_text(question, "log"), "requests") != 0) ||
        !read_filter(json_object_get(question, "filter"), &filter))
        return NULL;
    struct recent_view view = recent_view_open(recent);
    json_t *answer = wants_clients ? list_clients(&view, &filter, question)
                                   : list_requests(&view, &filter, question, surrogate);
    json_object_update_new(answer, json_pack("{sI sI sI}", "horizon", (json_int_t)view.horizon,
                                             "complete_after", (json_int_t)view.complete_after,
                                             "since", (json_int_t)view.since));
    recent_view_close(&view);
    return answer;
}
