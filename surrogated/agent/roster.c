#include "surrogated/agent/roster.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <xxhash.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/table.h"
#include "surrogated/agent/link.h"

#define PING_INTERVAL SECOND
#define PING_PATIENCE (3 * SECOND)
#define RECOVERY_PATIENCE (20 * SECOND)
#define RETRY_INTERVAL (250 * MILLISECOND)
#define LEAST_FEED_SPACING (50 * MILLISECOND)
#define MOST_FEED_SPACING (250 * MILLISECOND)
#define FEED_PATIENCE (20 * SECOND)

/* By then the controller has a peer that has died as down. */
#define UNREACHABLE_AFTER (FLEET_DOWN_AFTER + SECOND)

enum {
    /* More, so that peers at much the same distance do not take turns. */
    UNFOLLOW_BEYOND = FLEET_FOLLOWED_PEERS + 4,
    QUICK_RETRIES = 8,
    MOST_UNREACHABLE = 32, /* in a report */
    RTTS_BETWEEN_FEEDS = 8
};

struct member {
    struct list_link link;
    struct table_link by_name;
    struct roster *roster;
    struct peer_contact contact; /* its RTT is unknown while it does not answer */
    struct peer *peer;
    bool is_listed;

    struct call ping;
    struct rtt_window window;
    int failures;          /* in a row */
    int64_t failing_since; /* steady */
    char failure[128];     /* the last one's cause */

    struct call feed;
    bool is_followed;
    struct holdings_cursor cursor;
};

struct roster {
    const struct service *service;
    struct list members;
    struct table by_name;
    json_t *replicas;
    json_t *replica_sizes;
};

static struct member *member_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct member, link);
}

static void ask(struct member *member, struct call *call, const char *target, int64_t timeout)
{
    struct transfer_order order = {
        .method = SPAN("GET"),
        .target = span_of(target),
        .timeout = timeout,
        .dial_timeout = PING_PATIENCE, /* TCP's own retries would be slow to find a healed path. */
    };
    call_send_to_peer(call, &order, &member->contact);
}

static const char *failure_of(const struct member *member, const struct call_result *result)
{
    if (result->failure)
        return result->failure;
    if (result->status == 403)
        return "it does not know this surrogate as a member";
    bool is_it = result->status == 200 && strcmp(result->signer, member->contact.name) == 0;
    return is_it ? NULL : "something else has its address";
}

/* ---- Holdings ---- */

static void begin_feed(struct call *call)
{
    struct member *member = CONTAINER_OF(call, struct member, feed);
    char target[96];
    snprintf(target, sizeof target,
             PEER_PREFIX "/holdings?format=%d&epoch=%" PRIu64 "&next=%" PRIu64, FEED_CLASSED,
             member->cursor.epoch, member->cursor.next);
    ask(member, call, target, FEED_PATIENCE);
}

/* Lets a busy peer's changes gather, but briefly: asking a far peer in vain costs a round trip. */
static int64_t feed_spacing(const struct member *member)
{
    int64_t spacing = RTTS_BETWEEN_FEEDS * member->contact.rtt;
    return MAX(LEAST_FEED_SPACING, MIN(spacing, MOST_FEED_SPACING));
}

static void end_feed(struct call *call, const struct call_result *result)
{
    struct member *member = CONTAINER_OF(call, struct member, feed);
    if (result->status == 200 && result->failure)
        log_recurring("cannot get the holdings of peer %s: %s", member->contact.name,
                      result->failure);
    struct feed feed;
    if (failure_of(member, result) || !feed_parse(result->body, &feed)) {
        call_after(call, RETRY_INTERVAL);
        return;
    }
    content_map_follow(member->roster->service->map, member->peer, &feed);
    member->cursor = feed.cursor;
    call_after(call, feed_spacing(member));
}

static size_t count_nearer(const struct member *member)
{
    size_t nearer = 0;
    list_each (link, &member->roster->members) {
        int64_t rtt = member_of(link)->contact.rtt;
        nearer += rtt != RTT_UNKNOWN && rtt < member->contact.rtt;
    }
    return nearer;
}

static void decide_on_following(struct member *member)
{
    bool wanted =
        member->contact.rtt != RTT_UNKNOWN &&
        count_nearer(member) < (member->is_followed ? UNFOLLOW_BEYOND : FLEET_FOLLOWED_PEERS);
    if (wanted && !member->is_followed) {
        call_after(&member->feed, 0);
    } else if (!wanted && member->is_followed) {
        call_stop(&member->feed);
        member->cursor = (struct holdings_cursor){0};
        content_map_unfollow(member->roster->service->map, member->peer);
    }
    member->is_followed = wanted;
}

/* ---- Probes ---- */

/*
 * A peer that has failed is left out already, so it can be waited for. If it is only busy, each
 * handshake that was given up would cost it as much as one that succeeds, and keep it so.
 */
static void begin_ping(struct call *call)
{
    struct member *member = CONTAINER_OF(call, struct member, ping);
    ask(member, call, PEER_PREFIX "/ping", member->failures ? RECOVERY_PATIENCE : PING_PATIENCE);
}

/* A peer that has just joined may need a moment, which is not worth a warning. */
static void log_change(const struct member *member, const char *failure)
{
    bool was_answering = member->contact.rtt != RTT_UNKNOWN;
    if (failure && (was_answering || member->failures == QUICK_RETRIES))
        log_warning("peer %s at %s does not answer: %s", member->contact.name,
                    member->contact.url.text, failure);
    else if (!failure && !was_answering && rtt_estimate(&member->window) != RTT_UNKNOWN)
        log_info("peer %s answers in %.1f ms", member->contact.name,
                 (double)rtt_estimate(&member->window) / MILLISECOND);
}

/* `answer` is NULL if there was none. */
static void tell_router(const struct member *member, const struct call_result *answer)
{
    int64_t shed = 0;
    if (answer && !span_to_number(answer->body, &shed))
        shed = 0;
    router_set_health(member->roster->service->router, member->contact.name, answer != NULL,
                      (double)MIN(shed, PEER_WHOLE_SHED) / PEER_WHOLE_SHED);
}

static void end_ping(struct call *call, const struct call_result *result)
{
    struct member *member = CONTAINER_OF(call, struct member, ping);
    const char *failure = failure_of(member, result);
    member->failures = failure ? member->failures + 1 : 0;
    if (member->failures == 1)
        member->failing_since = clock_steady();
    if (failure)
        snprintf(member->failure, sizeof member->failure, "%s", failure);
    else
        rtt_add(&member->window, result->first_byte);
    log_change(member, failure);
    member->contact.rtt = failure ? RTT_UNKNOWN : rtt_estimate(&member->window);
    content_map_set_rtt(member->roster->service->map, member->peer, member->contact.rtt);
    tell_router(member, failure ? NULL : result);
    decide_on_following(member);
    if (failure)
        call_after(call, member->failures < QUICK_RETRIES ? RETRY_INTERVAL : PING_INTERVAL);
    else
        call_after(call, member->contact.rtt == RTT_UNKNOWN ? 0 : PING_INTERVAL);
}

/* ---- Membership ---- */

/* 0 if too few digits are left. */
static uint64_t take_hex(struct span *digits, size_t count)
{
    char one[FLEET_HASH_DIGITS + 1] = "";
    if (digits->length < count)
        return 0;
    memcpy(one, digits->data, count);
    *digits = span_skip(*digits, count);
    return strtoull(one, NULL, 16);
}

/* An older controller gives no sizes. */
static void apply_replicas(struct member *member)
{
    const struct roster *roster = member->roster;
    struct span hashes = span_of(message_text(roster->replicas, member->contact.name));
    struct span sizes = span_of(message_text(roster->replica_sizes, member->contact.name));
    struct hash_set pushed = {0};
    hash_set_reserve(&pushed, hashes.length / FLEET_HASH_DIGITS);
    while (hashes.length >= FLEET_HASH_DIGITS) {
        uint8_t size_class = (uint8_t)take_hex(&sizes, FLEET_CLASS_DIGITS);
        hash_set_add(&pushed, take_hex(&hashes, FLEET_HASH_DIGITS),
                     size_class ? size_class : FEED_SMALL_CLASS);
    }
    content_map_set_pushed(member->roster->service->map, member->peer, pushed);
}

static uint64_t hash_name(const struct peer_contact *contact)
{
    return XXH3_64bits(contact->name, strlen(contact->name));
}

static struct member *add_member(struct roster *roster, const struct peer_contact *contact)
{
    struct transfers *transfers = fills_transfers(roster->service->fills);
    struct member *member = memory_allocate(sizeof *member);
    *member = (struct member){
        .roster = roster,
        .contact = *contact,
        .peer = content_map_add(roster->service->map, contact),
        .ping = {.begin = begin_ping, .end = end_ping, .limit = 4096},
        .feed = {.begin = begin_feed, .end = end_feed, .limit = GIB},
    };
    call_init(&member->ping, transfers);
    call_init(&member->feed, transfers);
    call_after(&member->ping, 0);
    apply_replicas(member);
    list_append(&roster->members, &member->link);
    table_insert(&roster->by_name, &member->by_name, hash_name(contact));
    return member;
}

static void remove_member(struct member *member)
{
    list_remove(&member->roster->members, &member->link);
    table_remove(&member->roster->by_name, &member->by_name);
    content_map_remove(member->roster->service->map, member->peer);
    call_free(&member->ping);
    call_free(&member->feed);
    free(member);
}

static bool read_contact(const json_t *listing, struct peer_contact *contact, struct error *error)
{
    const char *name = message_text(listing, "name");
    *contact = (struct peer_contact){.rtt = RTT_UNKNOWN};
    snprintf(contact->name, sizeof contact->name, "%s", name);
    char *url = memory_format("https://%s", message_text(listing, "peer_address"));
    bool valid = fleet_check_name(name, error) && server_url_parse(url, &contact->url, error);
    free(url);
    const char *key_id = message_text(listing, "key_id");
    snprintf(contact->key_id.text, sizeof contact->key_id.text, "%s", key_id);
    return valid && (strspn(key_id, "0123456789abcdef") == sizeof contact->key_id.text - 1 ||
                     FAIL(error, "it has no key"));
}

static struct member *find_member(const struct roster *roster, const struct peer_contact *contact)
{
    for (struct table_link *link = table_find(&roster->by_name, hash_name(contact)); link;
         link = table_find_next(link)) {
        struct member *member = CONTAINER_OF(link, struct member, by_name);
        const struct peer_contact *known = &member->contact;
        if (strcmp(known->name, contact->name) == 0 &&
            strcmp(known->key_id.text, contact->key_id.text) == 0 &&
            strcmp(known->url.text, contact->url.text) == 0)
            return member;
    }
    return NULL;
}

void roster_set_members(struct roster *roster, const json_t *members)
{
    list_each (link, &roster->members)
        member_of(link)->is_listed = false;
    for (size_t i = 0; i < json_array_size(members); i++) {
        const json_t *listing = json_array_get(members, i);
        struct peer_contact contact;
        struct error error;
        if (strcmp(message_text(listing, "name"), roster->service->name) == 0)
            continue;
        if (!read_contact(listing, &contact, &error)) {
            log_warning("peer %s is left out: %s", contact.name, error.message);
            continue;
        }
        struct member *member = find_member(roster, &contact);
        (member ? member : add_member(roster, &contact))->is_listed = true;
    }
    list_each (link, &roster->members)
        if (!member_of(link)->is_listed)
            remove_member(member_of(link));
}

void roster_set_replicas(struct roster *roster, const json_t *manifest)
{
    json_decref(roster->replicas);
    json_decref(roster->replica_sizes);
    roster->replicas = json_incref(json_object_get(manifest, "replicas"));
    roster->replica_sizes = json_incref(json_object_get(manifest, "replica_sizes"));
    list_each (link, &roster->members)
        apply_replicas(member_of(link));
}

size_t roster_peer_count(const struct roster *roster)
{
    return roster->by_name.count;
}

json_t *roster_list_unreachable(const struct roster *roster)
{
    json_t *causes = json_object();
    list_each (link, &roster->members) {
        const struct member *member = member_of(link);
        if (member->failures && clock_steady() - member->failing_since >= UNREACHABLE_AFTER &&
            json_object_size(causes) < MOST_UNREACHABLE)
            json_object_set_new(causes, member->contact.name, message_ascii(member->failure));
    }
    return causes;
}

void roster_report(const struct roster *roster, json_t *rtts)
{
    list_each (link, &roster->members) {
        const struct peer_contact *contact = &member_of(link)->contact;
        if (contact->rtt != RTT_UNKNOWN)
            json_object_set_new(rtts, contact->name, json_real((double)contact->rtt / MILLISECOND));
    }
}

struct roster *roster_create(const struct service *service)
{
    struct roster *roster = memory_allocate(sizeof *roster);
    *roster = (struct roster){.service = service};
    return roster;
}

void roster_free(struct roster *roster)
{
    list_each (link, &roster->members)
        remove_member(member_of(link));
    table_free(&roster->by_name, NULL);
    json_decref(roster->replicas);
    json_decref(roster->replica_sizes);
    free(roster);
}
