/* Decides what becomes of a reply: its object, whether that is stored, and the hints it leaves. */
#include "surrogated/fill/fill_private.h"

#include <stdio.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/units.h"
#include "surrogated/cache/writer.h"
#include "surrogated/http/conditional.h"
#include "surrogated/http/links.h"
#include "surrogated/http/vary.h"

/* An object is stored whole up to a quarter of the capacity, within these two. */
#define ALWAYS_WHOLE (8 * MIB)
#define NEVER_WHOLE (256 * MIB)

static struct cache *cache_of(const struct fill *fill)
{
    return fill->fills->options.cache;
}

static enum cookie_handling cookie_handling(const struct fill *fill)
{
    return fill->rule->set_cookie ? (enum cookie_handling)(fill->rule->set_cookie - 1)
                                  : config_now(fill->fills->options.configs)->set_cookie;
}

#define KEPT_OUT "its site stores only what is pushed"

static bool is_kept_out(const struct fill *fill)
{
    return !fill->site->site.store_on_miss &&
           !cache_has_pin(cache_of(fill), fill_object_key(fill)->hash);
}

/* Whether more than this one request depends on the object's being stored, whatever it is worth. */
static bool is_needed(struct fill *fill, const struct object *object)
{
    bool shields = fill->site->site.shield && !fill_is_asking_peer(fill);
    bool will_be_compressed = fill->rule->compress && fill->request->preferred_codings &&
                              object->is_text && object->coding == CODING_IDENTITY;
    return shields || will_be_compressed || object->kind == OBJECT_COMPRESSED ||
           object->kind == OBJECT_SLICED || body_has_several_readers(fill->body);
}

static void begin_storing(struct fill *fill, const struct object *parent)
{
    struct fill_outcome *outcome = &fill->outcome;
    fill->writer = cache_writer_start(cache_of(fill), outcome->object, parent, &fill->doomed,
                                      is_needed(fill, outcome->object), &outcome->not_stored);
    /* A request that joins just now had better share the next fill than go alone. */
    outcome->invites_waiting |= outcome->not_stored == cache_writer_outbid;
}

static bool ask_to_retry(struct fill *fill, enum fill_retry retry)
{
    fill->outcome.retry = retry;
    fill->outcome.not_stored = "it is of no use";
    fill_announce(fill);
    return false;
}

struct response *fill_copy_interim(const struct fill *fill, const struct response *response)
{
    struct buffer text = {0};
    status_write_line(&text, response->status, response->reason);
    for (size_t i = 0; i < response->fields.count; i++)
        if (!field_is_among(&response->fields.items[i],
                            FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(X_REQUEST_ID)))
            links_write_field(&text, &response->fields.items[i], response->status,
                              &fill->site->site, fill->request);
    buffer_append_text(&text, "\r\n");
    const char *unused;
    struct response *copy = response_parse(buffer_span(&text), &unused);
    buffer_free(&text);
    return copy;
}

/* ---- Slices ---- */

static bool is_of_parent(const struct fill *fill, const struct response *response, int64_t size)
{
    const struct object *parent = fill->parent;
    return slices_can_combine(parent->version) &&
           slices_version(parent, response, size, clock_wall()) == parent->version;
}

static bool read_piece(const struct response *response, struct range *piece, int64_t *size)
{
    return response->status == 206 && range_of_reply(&response->fields, piece, size) &&
           (response->content_length < 0 || response->content_length == piece->end - piece->start);
}

bool fill_is_the_slice(const struct fill *fill, const struct response *response)
{
    struct range piece;
    int64_t size;
    return read_piece(response, &piece, &size) && piece.start == fill->range.start &&
           piece.end == fill->range.end && is_of_parent(fill, response, size);
}

void fill_take_part(struct fill *fill, int64_t size)
{
    struct fill_outcome *outcome = &fill->outcome;
    outcome->object = part_create(fill->parent, fill->number, fill->body, size);
    body_expect(fill->body, size);
    outcome->object->mark = fill->mark;
    outcome->object->is_unshared = !fill->site->site.cooperate;
    if (fill->relays_only)
        outcome->not_stored = "its object is larger than the cache";
    else if (is_kept_out(fill))
        outcome->not_stored = KEPT_OUT;
    else
        begin_storing(fill, fill->parent);
    if (outcome->not_stored && outcome->not_stored != cache_writer_outbid)
        hints_set(fill->fills, fill->key.hash, HINT_VERBATIM, true);
    fill_announce(fill);
}

/* The origin has another version by now, or does not give the ranges that it is asked for. */
static bool take_other_than_slice(struct fill *fill, const struct object_source *source)
{
    const struct response *response = source->response;
    int status = response->status;
    if (status >= 502 && status <= 504 && fill->is_retry)
        return ask_to_retry(fill, RETRY_NOT); /* Passing would only add to the origin's load. */
    if (status != 200 && status != 206 && status != 404 && status != 410 && status != 416)
        return ask_to_retry(fill, RETRY_PASS);
    cache_discard(cache_of(fill), fill->parent);
    hints_set(fill->fills, fill->parent->key.hash, HINT_ORIGIN_ONLY, true);
    struct range piece;
    int64_t size;
    bool is_new_version = slices_can_combine(fill->parent->version) &&
                          read_piece(response, &piece, &size) &&
                          !is_of_parent(fill, response, size);
    if (status == 200 || (status == 206 && !is_new_version))
        hints_set(fill->fills, fill->parent->key.hash, HINT_WHOLE, true);
    struct fill_outcome *outcome = &fill->outcome;
    outcome->object = status == 200 ? object_from_reply(source, fill->body) : NULL;
    if (!outcome->object)
        return ask_to_retry(fill, status == 206 && !is_new_version ? RETRY_WHOLE : RETRY_LOOK_UP);
    outcome->ignored_range = true;
    outcome->is_same_version = is_of_parent(
        fill, response,
        response->content_length < 0 ? fill->parent->whole_size : response->content_length);
    outcome->not_stored = "it came in place of a slice";
    body_expect(fill->body,
                outcome->is_same_version ? fill->parent->whole_size : response->content_length);
    fill_announce(fill);
    return true;
}

/* ---- Storing ---- */

/* RFC 9110 section 9.3.3. Its coding is the client's own choice, so it must have none. */
static bool is_reusable_post(const struct fill *fill, const struct response *response)
{
    return request_is(fill->request, "POST") && response->status == 200 && !fill->rule->bypass &&
           !fill->request->plan.is_ambiguous && !fill->request->plan.variant_id &&
           !request_has_cookie(fill->request, &fill->rule->bypass_cookies) &&
           span_equal(fill->request->target, key_target(&fill->key)) &&
           coding_of_reply(&response->fields) == CODING_IDENTITY &&
           freshness_is_explicit(response) && invalidation_names_itself(fill, response);
}

/* A HEAD that misses is sent as a GET, to warm the cache, but only with a small body. */
static const char too_large_for_head[] = "it is large, and only its head was asked for";

static const char client_over_budget[] = "its client holds too much of --client-memory";

/* A signed request goes as it is, and may so ask for something else than its key stands for. */
static bool is_beside_key(const struct fill *fill, const struct object *object)
{
    const struct request *request = fill->request;
    return request_is_signed(request) &&
           (!span_equal(request->target, key_target(&fill->key)) ||
            !coding_is_accepted(object->coding, fill->codings) ||
            (fill->site->site.preserve_host &&
             !span_equal(request->authority, request_host_and_port(request))));
}

static const char *why_not_storable(struct fill *fill, struct object *object,
                                    const struct response *response)
{
    const struct response *head = object->head;
    if (fill->kind == FILL_PASS && !is_reusable_post(fill, response))
        return "the request bypasses the cache";
    if (fill->kind != FILL_PASS && fill->outcome.verbatim &&
        (head->status != 200 || !request_is(fill->request, "GET")))
        return "it answers a narrower request";
    if (is_beside_key(fill, object))
        return "it answers a request with credentials";
    if (object->size == BODY_UNKNOWN_SIZE && endless_by_type(head))
        return "it is a stream without an end";
    if (fill->stale && head->status >= 500)
        return "it is an error, and the stale copy is of more use";
    if (fields_has(&head->fields, FIELD_SET_COOKIE) && cookie_handling(fill) != COOKIES_STORE)
        return "it sets a cookie";
    /* It gets its key even so, by which it counts as demand that a push could serve. */
    const char *reason =
        object_make_storable(object, &fill->key, fill->request, fill->codings, fill->outcome.delay);
    if (reason || is_kept_out(fill))
        return reason ? reason : KEPT_OUT;
    if (object->body == fill->body && budget_is_over(fill->payer))
        return client_over_budget;
    bool is_unwanted = !fill->is_body_wanted && fill->kind != FILL_TRIAL &&
                       object->body == fill->body && object_length(object) > LARGEST_UNREAD;
    return is_unwanted ? too_large_for_head : NULL;
}

/* Makes the object the outcome's, and begins to store it if it may. */
static void take(struct fill *fill, struct object *object, const struct response *response)
{
    struct fill_outcome *outcome = &fill->outcome;
    object_release(outcome->object);
    outcome->object = object;
    object->is_unshared = !fill->site->site.cooperate;
    outcome->not_stored = why_not_storable(fill, object, response);
    if (outcome->not_stored)
        return;
    if (object->body != fill->body) {
        bool renewed = cache_renew(cache_of(fill), object, fill->stale, &fill->doomed);
        outcome->not_stored = renewed ? NULL : "its stored copy has gone";
        return;
    }
    if (fill->kind == FILL_PASS) {
        registry_add_closed(fill);
        body_keep(fill->body);
    }
    begin_storing(fill, NULL);
}

/* True if it made the outcome's object: the whole of a small one, or a stored piece of a large. */
static bool take_piece(struct fill *fill, const struct object_source *source, struct range piece,
                       int64_t size)
{
    struct fill_outcome *outcome = &fill->outcome;
    bool is_whole = piece.end - piece.start == size;
    if (!is_whole &&
        (!fill->may_slice || size > SLICED_SIZE_LIMIT || piece.end - piece.start > ALWAYS_WHOLE))
        return false;
    struct object *object = object_from_piece(source, fill->body, piece, size);
    if (!object)
        return false;
    take(fill, object, source->response);
    if (is_whole)
        outcome->verbatim = false; /* the range is ours to select again */
    return is_whole || !outcome->not_stored;
}

static bool offers_slices(const struct fill *fill, const struct response *response)
{
    return fill->may_slice && response->status == 200 && !fill->outcome.ignored_range &&
           response->content_length > ALWAYS_WHOLE &&
           fields_have_member(&response->fields, FIELD_ACCEPT_RANGES, SPAN("bytes")) &&
           conditional_strong_validator(response, clock_wall()).length;
}

/* One that is larger than the cache would only flush it, and is sliced when ranges are asked. */
static bool is_better_sliced(const struct fill *fill, const struct response *response)
{
    int64_t capacity = cache_capacity(cache_of(fill));
    return offers_slices(fill, response) && response->content_length <= capacity &&
           response->content_length > MIN(cache_largest_disk(cache_of(fill)) / 4, NEVER_WHOLE);
}

/* False if the outcome has no object. */
static bool make_object(struct fill *fill, const struct object_source *source)
{
    const struct response *response = source->response;
    struct range piece;
    int64_t size;
    if (fill->kind == FILL_OBJECT && read_piece(response, &piece, &size) &&
        take_piece(fill, source, piece, size))
        return true;
    if (is_better_sliced(fill, response) &&
        take_piece(fill, source, (struct range){0, SLICE_SIZE}, response->content_length)) {
        fill->takes_start_only = true;
        fill->outcome.verbatim = false;
        return true;
    }
    if (!fill->outcome.verbatim && (response->status == 206 || response->status == 416) &&
        (fill->range.end || fill_is_asking_peer(fill)))
        return false;
    struct object *object = fill->stale && response->status == 304
                                ? object_from_validation(source, fill->stale)
                                : object_from_reply(source, fill->body);
    if (object)
        take(fill, object, response);
    return object != NULL;
}

/* ---- What it teaches ---- */

/* False if the reply went unstored because of this very request, and so says nothing of others. */
static bool speaks_for_all(const struct fill *fill)
{
    const struct fill_outcome *outcome = &fill->outcome;
    const struct request *request = fill->request;
    return !outcome->not_stored ||
           (!fields_has(&request->fields, FIELD_AUTHORIZATION) &&
            !request->cache_control.no_store &&
            !(outcome->verbatim && (outcome->status != 200 || request_is(request, "HEAD"))));
}

static bool was_sent_fresh(const struct fill_outcome *outcome)
{
    struct freshness as_sent = freshness_as_sent(&outcome->object->freshness, outcome->delay);
    return freshness_end(&as_sent) > freshness_arrival(&as_sent);
}

/* Errors are seldom marked, so the page of one that may have been made for a user is not shared. */
static bool is_public_error(const struct fill *fill, const struct response *response)
{
    const uint64_t personal = FIELD_BIT(COOKIE) | FIELD_BIT(AUTHORIZATION);
    struct cache_control control = cache_control_of_reply(&response->fields);
    struct buffer names = {0};
    bool varies = !vary_names(response, &names) || names.length;
    buffer_free(&names);
    return !(fill->request->fields.present & personal) && !fill->outcome.verbatim && !varies &&
           !control.is_private && !control.no_store &&
           !fields_has(&response->fields, FIELD_SET_COOKIE);
}

static void learn(struct fill *fill, const struct response *response)
{
    const struct fill_outcome *outcome = &fill->outcome;
    if (fill->kind == FILL_PASS || !speaks_for_all(fill) || (fill->failure && outcome->not_stored))
        return;
    int status = response->status;
    if (outcome->not_stored && fill->stale &&
        (status == 200 || status == 206 || status == 404 || status == 410))
        cache_discard(cache_of(fill), fill->stale);
    if (outcome->not_stored == client_over_budget)
        return;
    if (outcome->not_stored == too_large_for_head) {
        hints_set(fill->fills, fill->key.hash, HINT_LARGE, true);
        return;
    }
    bool is_unstorable = outcome->not_stored && outcome->not_stored != cache_writer_outbid;
    bool is_alone = is_unstorable || !was_sent_fresh(outcome);
    /* One that only had no room may yet have its ranges stored. */
    bool is_verbatim = is_unstorable && status != 416 &&
                       !(offers_slices(fill, response) && outcome->object->key.text.length);
    if (is_alone || fill_has_hint(fill, HINT_ALONE))
        hints_set(fill->fills, fill->key.hash, HINT_ALONE, is_alone);
    if (is_verbatim || fill_has_hint(fill, HINT_VERBATIM))
        hints_set(fill->fills, fill->key.hash, HINT_VERBATIM, is_verbatim);
}

static void note_leader_fields(struct fill *fill, const struct object_source *source)
{
    const struct response *response = source->response;
    struct buffer *lines = &fill->outcome.leader_fields;
    for (size_t i = 0; source->drops_cookies && i < response->fields.count; i++)
        if (response->fields.items[i].id == FIELD_SET_COOKIE)
            field_write(lines, response->fields.items[i].name, response->fields.items[i].value);
    if (response->status == 101)
        field_write(lines, SPAN("Upgrade"), response->upgrade);
}

/* A trial wants no body. Setting `retry` keeps fetch.c from taking that for the origin's failure.
 */
static bool judge_trial(struct fill *fill, const struct object_source *source)
{
    struct fill_outcome *outcome = &fill->outcome;
    const struct response *response = source->response;
    outcome->object = object_from_reply(source, fill->body);
    outcome->not_stored = outcome->object ? why_not_storable(fill, outcome->object, response)
                                          : "its head is too large";
    if (!outcome->not_stored && response->content_length > cache_capacity(cache_of(fill)))
        outcome->not_stored = "it is larger than the cache";
    outcome->retry = RETRY_PASS;
    fill_announce(fill);
    return false;
}

bool fill_take_reply(struct fill *fill, const struct response *response)
{
    struct fill_outcome *outcome = &fill->outcome;
    struct object_source source = {
        .site = &fill->site->site,
        .request = fill->request,
        .response = response,
        .requested = fill->attempt.requested,
        .received = clock_wall(),
        .mark = fill->mark,
        .is_from_peer = fill_is_asking_peer(fill),
        .drops_cookies = cookie_handling(fill) == COOKIES_STRIP,
    };
    outcome->status = response->status;
    /* A shield has counted the same wait in the Age that it gives. */
    outcome->delay =
        MAX(0, source.received - source.requested) * (fill_is_asking_shield(fill) ? 2 : 1);
    outcome->has_age = fields_has(&response->fields, FIELD_AGE);
    outcome->verbatim = forward_is_verbatim(fill);
    outcome->ignored_range = fill->range.end && response->status == 200;
    if (fill_is_asking_peer(fill)) {
        outcome->source = SOURCE_PEER;
        memcpy(outcome->peer, fill->attempt.source.peer->name, sizeof outcome->peer);
    }
    if (fill->kind == FILL_TRIAL)
        return judge_trial(fill, &source);
    note_leader_fields(fill, &source);
    if (fill->kind == FILL_SLICE && !fill_is_the_slice(fill, response))
        return take_other_than_slice(fill, &source);
    if (fill->kind == FILL_SLICE) {
        fill_take_part(fill, fill->range.end - fill->range.start);
        return true;
    }

    invalidation_apply(fill, response);
    if (!make_object(fill, &source)) {
        if (fill->kind == FILL_PASS)
            return false; /* It must not be sent again. */
        /* It was refused for what it is, or else for coming as that piece. */
        bool is_unstorable = outcome->not_stored || response->status != 206;
        outcome->not_stored = "it is of no use";
        if (is_unstorable)
            learn(fill, response);
        else
            hints_set(fill->fills, fill->key.hash, HINT_WHOLE, true);
        object_release(outcome->object);
        outcome->object = NULL;
        return ask_to_retry(fill, is_unstorable ? RETRY_PASS : RETRY_WHOLE);
    }
    if (outcome->object->body == fill->body &&
        !(outcome->verbatim && request_is(fill->request, "HEAD")))
        body_expect(fill->body, outcome->object->size);
    outcome->is_public_error = fill->failure && is_public_error(fill, response);
    learn(fill, response);
    fill_announce(fill);
    return true;
}
