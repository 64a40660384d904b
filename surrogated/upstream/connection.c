#include "surrogated/upstream/connection.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>
#include <xxhash.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/table.h"
#include "surrogated/upstream/trust.h"

/* Below the 60 s after which many servers and load balancers close. */
#define LONGEST_IDLE (50 * SECOND)
#define SWEEP_INTERVAL (5 * SECOND)
#define LONGEST_REMEMBERED (10 * MINUTE)

/* How long a server is taken to keep an idle connection, until it has shown that; and at most. */
#define ASSUMED_KEEP_ALIVE SECOND
#define LONGEST_TRUSTED_KEEP_ALIVE (10 * SECOND)

enum {
    MAX_IDLE = 1024,
    MAX_PASSED_OVER =
        4 /* idle ones of a place that are too old for a request; the next is closed */
};

/* An address under one set of terms. */
struct place {
    struct table_link link;
    struct address address;
    SSL_CTX *tls;
    SSL_SESSION *session; /* the latest that can be resumed */
    struct list idle[2];  /* by has_carried_upload; the best last */
    size_t idle_count;
    int64_t keep_alive; /* for how long the server keeps an idle connection, as last seen */
    size_t channel_count;
    int64_t last_closed;
    char tls_name[];
};

struct channels {
    struct table places;
    struct list idle;
    size_t idle_count;
    struct event *sweep;
};

static uint64_t hash_of(const struct address *address)
{
    return XXH3_64bits(&address->any, address->length);
}

static struct place *find_place(const struct channels *channels, const struct address *address,
                                struct channel_terms terms)
{
    for (struct table_link *link = table_find(&channels->places, hash_of(address)); link;
         link = table_find_next(link)) {
        struct place *place = CONTAINER_OF(link, struct place, link);
        if (place->tls == terms.tls && address_equal(&place->address, address) &&
            strcmp(place->tls_name, terms.tls_name ? terms.tls_name : "") == 0)
            return place;
    }
    return NULL;
}

static struct place *add_place(struct channels *channels, const struct address *address,
                               struct channel_terms terms)
{
    struct span name = span_of(terms.tls_name ? terms.tls_name : "");
    struct place *place = memory_zeroed(1, sizeof *place + name.length + 1);
    memcpy(place->tls_name, name.data, name.length);
    place->address = *address;
    place->keep_alive = ASSUMED_KEEP_ALIVE;
    place->tls = terms.tls;
    if (place->tls)
        SSL_CTX_up_ref(place->tls);
    table_insert(&channels->places, &place->link, hash_of(address));
    return place;
}

static void free_place(struct table_link *link)
{
    struct place *place = CONTAINER_OF(link, struct place, link);
    assert(place->channel_count == 0);
    SSL_SESSION_free(place->session);
    SSL_CTX_free(place->tls);
    free(place);
}

/* A copy, since OpenSSL spoils the session of a connection that ends badly. */
static void remember_session(struct channel *channel)
{
    SSL *ssl = channel->stream.ssl;
    if (!channel->has_served && ssl && SSL_is_init_finished(ssl) &&
        SSL_SESSION_is_resumable(SSL_get0_session(ssl))) {
        SSL_SESSION_free(channel->place->session);
        channel->place->session = SSL_SESSION_dup(SSL_get0_session(ssl));
    }
    channel->has_served = true;
}

static struct list *idle_list(const struct channel *channel)
{
    return &channel->place->idle[channel->has_carried_upload];
}

static void end_idleness(struct channel *channel)
{
    if (!list_has(&channel->owner->idle, &channel->in_owner))
        return;
    channel->owner->idle_count--;
    channel->place->idle_count--;
    list_remove(&channel->owner->idle, &channel->in_owner);
    list_remove(idle_list(channel), &channel->in_place);
}

void channel_note_closing(const struct channel *channel)
{
    channel->place->keep_alive = clock_steady() - channel->idle_since;
}

void channel_close(struct channel *channel)
{
    remember_session(channel);
    end_idleness(channel);
    channel->place->channel_count--;
    channel->place->last_closed = clock_steady();
    if (channel->stream.ssl)
        stream_end_output(&channel->stream);
    stream_close(&channel->stream, false);
    free(channel);
}

static struct channel *longest_idle(const struct channels *channels)
{
    return channels->idle.first ? CONTAINER_OF(channels->idle.first, struct channel, in_owner)
                                : NULL;
}

/* An idle server may send TLS's own messages. Anything else is the end, and closes the channel. */
static bool stays_quiet(struct channel *channel)
{
    struct stream_block block;
    struct span unasked;
    enum stream_status status = stream_read(&channel->stream, SIZE_MAX, &block, &unasked);
    bool is_quiet = !unasked.length && (status == STREAM_OK || status == STREAM_BLOCKED);
    if (!is_quiet) {
        channel_note_closing(channel);
        channel_close(channel);
    }
    return is_quiet;
}

static void on_socket(int fd, short what, void *argument)
{
    (void)fd;
    struct channel *channel = argument;
    if (channel->user)
        channel->ready(channel->user, what);
    else
        stays_quiet(channel);
}

static struct channel *in_place(struct list_link *link)
{
    return link ? CONTAINER_OF(link, struct channel, in_place) : NULL;
}

static struct channel *best_idle(const struct place *place)
{
    return place ? in_place(place->idle[false].last) : NULL;
}

/* One that has been idle for less than half of the time that the server is known to allow. */
static struct channel *find_recent(struct place *place, const struct list *idle)
{
    struct channel *best = in_place(idle->last);
    if (!best)
        return NULL;
    int64_t now = clock_steady();
    /* A closing that came early, as at the server's restart, does not count for ever. */
    int64_t survived = now - in_place(idle->first)->idle_since;
    if (place->keep_alive < ASSUMED_KEEP_ALIVE)
        place->keep_alive = MIN(MAX(place->keep_alive, survived), ASSUMED_KEEP_ALIVE);
    int64_t oldest = now - MIN(place->keep_alive, LONGEST_TRUSTED_KEEP_ALIVE) / 2;
    struct channel *second = in_place(best->in_place.previous); /* the latest is one of the two */
    return best->idle_since > oldest ? best : second && second->idle_since > oldest ? second : NULL;
}

/* The new connection that a request makes instead will be kept, and so takes an old one's place. */
static struct channel *find_idle(struct place *place, enum channel_use use)
{
    if (!place || use == CHANNEL_REPEATABLE)
        return best_idle(place);
    struct list *own = &place->idle[use == CHANNEL_UPLOAD];
    struct channel *channel = find_recent(place, own);
    if (!channel && use == CHANNEL_UPLOAD)
        channel = find_recent(place, &place->idle[false]);
    if (!channel && own->last && place->idle_count > MAX_PASSED_OVER)
        channel_close(in_place(own->last));
    return channel;
}

/* The latest is the best, unless the one before has carried more and so has the wider window. */
static void rank(struct channel *channel)
{
    struct list *idle = idle_list(channel);
    struct channel *rival = in_place(idle->last);
    list_append(idle, &channel->in_place);
    if (rival && rival->received > channel->received) {
        list_remove(idle, &rival->in_place);
        list_append(idle, &rival->in_place);
    }
}

void channel_keep(struct channel *channel, bool has_carried_upload)
{
    struct channels *owner = channel->owner;
    remember_session(channel);
    channel->user = NULL;
    channel->has_carried_upload |= has_carried_upload;
    channel->idle_since = clock_steady();
    stream_watch_input(&channel->stream, true);
    if (owner->idle_count == MAX_IDLE)
        channel_close(longest_idle(owner));
    rank(channel);
    list_append(&owner->idle, &channel->in_owner);
    owner->idle_count++;
    channel->place->idle_count++;
}

struct channel *channel_take_idle(struct channels *channels, const struct host_addresses *addresses,
                                  struct channel_terms terms, enum channel_use use)
{
    for (size_t i = 0; i < addresses->count; i++) {
        struct channel *channel = find_idle(find_place(channels, &addresses->items[i], terms), use);
        if (channel) {
            end_idleness(channel);
            if (stays_quiet(channel)) /* What has come in this turn would pass for the reply. */
                return channel;
        }
    }
    return NULL;
}

int64_t channel_idle_time(const struct channels *channels, const struct host_addresses *addresses,
                          struct channel_terms terms)
{
    for (size_t i = 0; i < addresses->count; i++) {
        const struct channel *channel =
            best_idle(find_place(channels, &addresses->items[i], terms));
        if (channel)
            return clock_steady() - channel->idle_since;
    }
    return INT64_MAX;
}

/* The session is used up, so that one which the server cannot take fails only once. */
static bool start_tls(struct channel *channel)
{
    struct place *place = channel->place;
    SSL *ssl = trust_connection(place->tls, place->tls_name);
    if (ssl && place->session)
        SSL_set_session(ssl, place->session);
    SSL_SESSION_free(place->session);
    place->session = NULL;
    return stream_start_tls(&channel->stream, ssl, SPAN("")) == STREAM_OK;
}

struct channel *channel_open(struct channels *channels, int fd, const struct address *address,
                             struct channel_terms terms)
{
    struct place *place = find_place(channels, address, terms);
    struct channel *channel = memory_zeroed(1, sizeof *channel);
    channel->owner = channels;
    channel->place = place ? place : add_place(channels, address, terms);
    channel->place->channel_count++;
    stream_open(&channel->stream, fd, on_socket, channel);
    if (!terms.tls_name || start_tls(channel))
        return channel;
    channel_close(channel);
    return NULL;
}

static void sweep(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct channels *channels = argument;
    int64_t now = clock_steady();
    list_each (link, &channels->idle) {
        struct channel *channel = CONTAINER_OF(link, struct channel, in_owner);
        if (now - channel->idle_since > LONGEST_IDLE) {
            channel->place->keep_alive = LONGEST_IDLE;
            channel_close(channel);
        }
    }
    table_each (link, &channels->places) {
        const struct place *place = CONTAINER_OF(link, struct place, link);
        if (!place->channel_count && now - place->last_closed > LONGEST_REMEMBERED) {
            table_remove(&channels->places, link);
            free_place(link);
        }
    }
}

struct channels *channels_create(void)
{
    struct channels *channels = memory_zeroed(1, sizeof *channels);
    channels->sweep = loop_every(SWEEP_INTERVAL, sweep, channels);
    return channels;
}

void channels_free(struct channels *channels)
{
    list_each (link, &channels->idle)
        channel_close(CONTAINER_OF(link, struct channel, in_owner));
    table_free(&channels->places, free_place);
    event_free(channels->sweep);
    free(channels);
}
