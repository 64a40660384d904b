#include "surrogated/upstream/lookup.h"

#include <ares.h>
#include <resolv.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/tag.h"
#include "common/base/words.h"
#include "surrogated/runtime/loop.h"

#define LOOKUP_TAG TAG('l', 'o', 'o', 'k')

#define HOSTS_FILE_TTL (5 * SECOND)

enum lookup_state {
    LOOKUP_STARTING, /* inside lookup_start, where only /etc/hosts can answer */
    LOOKUP_ASKING,
    LOOKUP_OVER,
};

struct lookup {
    type_tag tag;
    enum lookup_state state;
    const char *name;
    struct host_addresses last;
    lookup_done *done;
    void *context;

    ares_channel channel; /* NULL if it could not be made */
    struct list sockets;
    struct event *timer;
    int64_t timeout;

    struct words candidates; /* what a short name may stand for, in the order of the search */
    size_t candidates_asked;
    int search_failure;

    struct host_addresses found[2]; /* the family that is preferred, and the other */
    int doubted_family;
    const char *failure;
    int64_t ttl;
};

struct watched_socket {
    struct list_link link;
    struct event *event;
};

void lookups_begin(void)
{
    ares_library_init(ARES_LIB_INIT_ALL);
}

void lookups_end(void)
{
    ares_library_cleanup();
}

/* ---- Answers ---- */

static bool has_family(const struct host_addresses *addresses, int family)
{
    for (size_t i = 0; i < addresses->count; i++)
        if (addresses->items[i].any.sa_family == family)
            return true;
    return false;
}

static bool has_found(const struct lookup *lookup, int family)
{
    return has_family(&lookup->found[0], family) || has_family(&lookup->found[1], family);
}

static void add_address(struct lookup *lookup, const struct address *address)
{
    bool is_other =
        lookup->found[0].count && !has_family(&lookup->found[0], address->any.sa_family);
    struct host_addresses *same = &lookup->found[is_other];
    if (same->count < HOST_MAX_ADDRESSES)
        same->items[same->count++] = *address;
}

static void add_records(struct lookup *lookup, const struct ares_addrinfo *info)
{
    for (const struct ares_addrinfo_node *node = info->nodes; node; node = node->ai_next) {
        struct address address = {.length = MIN(node->ai_addrlen, sizeof address.v6)};
        memcpy(&address.v6, node->ai_addr, address.length);
        add_address(lookup, &address);
        lookup->ttl = MIN(lookup->ttl, node->ai_ttl * SECOND);
    }
    for (const struct ares_addrinfo_cname *alias = info->cnames; alias; alias = alias->next)
        lookup->ttl = MIN(lookup->ttl, alias->ttl * SECOND);
}

/* For AF_UNSPEC, of both families. */
static void keep_last(struct lookup *lookup, int family, int status)
{
    lookup->failure = ares_strerror(status);
    for (size_t i = 0; i < lookup->last.count; i++)
        if (family == AF_UNSPEC || lookup->last.items[i].any.sa_family == family)
            add_address(lookup, &lookup->last.items[i]);
}

/* The families take turns, so that a broken one delays little (RFC 8305 section 4). */
static struct lookup_result result_of(const struct lookup *lookup)
{
    struct lookup_result result = {.failure = lookup->failure, .ttl = lookup->ttl};
    struct host_addresses *out = &result.addresses;
    for (size_t i = 0; i < HOST_MAX_ADDRESSES; i++)
        for (size_t turn = 0; turn < 2; turn++)
            if (i < lookup->found[turn].count && out->count < HOST_MAX_ADDRESSES)
                out->items[out->count++] = lookup->found[turn].items[i];
    if (!out->count && !result.failure)
        result.failure = "DNS has no address for that name";
    return result;
}

/* That there is no such name, or no such record, is an answer too. */
static bool is_answer(int status)
{
    return status == ARES_SUCCESS || status == ARES_ENOTFOUND || status == ARES_ENODATA;
}

static void ask(struct lookup *lookup, const char *name, int family, ares_addrinfo_callback take)
{
    struct ares_addrinfo_hints hints = {.ai_family = family, .ai_socktype = SOCK_STREAM};
    ares_getaddrinfo(lookup->channel, name, NULL, &hints, take, lookup);
}

static void take_one_family(void *argument, int status, int timeouts, struct ares_addrinfo *info)
{
    (void)timeouts;
    struct lookup *lookup = TAGGED(struct lookup, argument, LOOKUP_TAG);
    if (info) {
        add_records(lookup, info);
        ares_freeaddrinfo(info);
    }
    if (!is_answer(status))
        keep_last(lookup, lookup->doubted_family, status);
    lookup->state = LOOKUP_OVER;
}

/*
 * c-ares hides the failure of one of its two queries. So a family that the name seems to have lost
 * is asked for alone, and so is IPv4 if the first answer lacks it. AF_UNSPEC if there is no doubt.
 */
static int family_in_doubt(const struct lookup *lookup)
{
    bool expects_v4 =
        lookup->last.count ? has_family(&lookup->last, AF_INET) : has_found(lookup, AF_INET6);
    if (expects_v4 && !has_found(lookup, AF_INET))
        return AF_INET;
    return has_family(&lookup->last, AF_INET6) && !has_found(lookup, AF_INET6) ? AF_INET6
                                                                               : AF_UNSPEC;
}

/* Of the name that has answered, if one has: a search might end in another domain. */
static void settle_doubt(struct lookup *lookup, const char *answered)
{
    lookup->doubted_family = family_in_doubt(lookup);
    if (lookup->doubted_family == AF_UNSPEC) {
        lookup->state = LOOKUP_OVER;
        return;
    }
    char *absolute = answered ? memory_format("%s.", answered) : NULL;
    ask(lookup, absolute ? absolute : lookup->name, lookup->doubted_family, take_one_family);
    free(absolute);
}

static void take_both_families(void *argument, int status, int timeouts,
                               struct ares_addrinfo *info);

/*
 * c-ares ends a search at a domain whose server fails, where the C library goes on. So each
 * candidate is then asked for in turn. False if there is no more to ask.
 */
static bool search_on(struct lookup *lookup, int status)
{
    if (lookup->state != LOOKUP_ASKING || status == ARES_SUCCESS)
        return false;
    if (!is_answer(status))
        lookup->search_failure = status;
    if (!lookup->search_failure || status == ARES_ETIMEOUT ||
        lookup->candidates_asked == lookup->candidates.count)
        return false;
    ask(lookup, lookup->candidates.items[lookup->candidates_asked++], AF_UNSPEC,
        take_both_families);
    return true;
}

static void take_both_families(void *argument, int status, int timeouts, struct ares_addrinfo *info)
{
    (void)timeouts;
    struct lookup *lookup = TAGGED(struct lookup, argument, LOOKUP_TAG);
    if (search_on(lookup, status))
        return;
    if (status != ARES_SUCCESS && lookup->search_failure)
        status = lookup->search_failure;
    if (info)
        add_records(lookup, info);
    if (!is_answer(status))
        keep_last(lookup, AF_UNSPEC, status);
    if (lookup->state == LOOKUP_STARTING)
        lookup->ttl = HOSTS_FILE_TTL;
    if (lookup->state == LOOKUP_ASKING && is_answer(status))
        settle_doubt(lookup, info ? info->name : NULL);
    else
        lookup->state = LOOKUP_OVER;
    if (info)
        ares_freeaddrinfo(info);
}

/* ---- Driving c-ares ---- */

static void schedule(struct lookup *lookup)
{
    struct timeval left = {0};
    if (lookup->state != LOOKUP_OVER)
        left = *ares_timeout(lookup->channel, &(struct timeval){.tv_sec = 1}, &left);
    loop_schedule(lookup->timer, left.tv_sec * SECOND + left.tv_usec);
}

/* The lookup ends here, since a channel cannot be destroyed from within its callbacks. */
static void on_event(int fd, short what, void *argument)
{
    struct lookup *lookup = TAGGED(struct lookup, argument, LOOKUP_TAG);
    if (lookup->state != LOOKUP_OVER)
        ares_process_fd(lookup->channel, what & EV_READ ? fd : ARES_SOCKET_BAD,
                        what & EV_WRITE ? fd : ARES_SOCKET_BAD);
    if (lookup->state != LOOKUP_OVER) {
        schedule(lookup);
        return;
    }
    struct lookup_result result = result_of(lookup);
    lookup_done *done = lookup->done;
    void *context = lookup->context;
    lookup_cancel(lookup);
    done(context, &result);
}

static void unwatch(struct lookup *lookup, struct watched_socket *watched)
{
    list_remove(&lookup->sockets, &watched->link);
    event_free(watched->event);
    free(watched);
}

static void watch(void *argument, ares_socket_t fd, int reads, int writes)
{
    struct lookup *lookup = TAGGED(struct lookup, argument, LOOKUP_TAG);
    list_each (link, &lookup->sockets) {
        struct watched_socket *watched = CONTAINER_OF(link, struct watched_socket, link);
        if (event_get_fd(watched->event) == fd)
            unwatch(lookup, watched);
    }
    if (!reads && !writes)
        return;
    short what = (short)(EV_PERSIST | (reads ? EV_READ : 0) | (writes ? EV_WRITE : 0));
    struct watched_socket *watched = memory_zeroed(1, sizeof *watched);
    watched->event = loop_event(fd, what, on_event, lookup);
    event_add(watched->event, NULL);
    list_append(&lookup->sockets, &watched->link);
}

static bool is_absolute(const char *name)
{
    return !name[0] || name[strlen(name) - 1] == '.';
}

static void add_candidate(struct lookup *lookup, const char *domain)
{
    char *absolute = memory_format("%s.%s%s", lookup->name, domain, is_absolute(domain) ? "" : ".");
    words_add(&lookup->candidates, absolute);
    free(absolute);
}

static void list_candidates(struct lookup *lookup, const struct __res_state *system)
{
    unsigned dots = 0;
    for (const char *at = lookup->name; *at; at++)
        dots += *at == '.';
    if (dots >= system->ndots || is_absolute(lookup->name))
        return;
    for (char *const *domain = system->dnsrch; *domain; domain++)
        add_candidate(lookup, *domain);
    add_candidate(lookup, "");
}

/* c-ares 1.18 ignores "options timeout:N attempts:N", so the C library reads them. */
static void read_options(struct lookup *lookup, struct ares_options *options)
{
    struct __res_state system = {0};
    bool is_read = res_ninit(&system) == 0;
    options->timeout = 1000 * (is_read ? MAX(system.retrans, 1) : RES_TIMEOUT);
    options->tries = is_read ? MAX(system.retry, 1) : RES_DFLRETRY;
    if (!is_read)
        return;
    list_candidates(lookup, &system);
    res_nclose(&system);
}

static int open_channel(struct lookup *lookup, const char *servers)
{
    char file_then_dns[] = "fb";
    struct ares_options options = {
        .sock_state_cb = watch, .sock_state_cb_data = lookup, .lookups = file_then_dns};
    read_options(lookup, &options);
    lookup->timeout = options.timeout * MILLISECOND;
    int given = ARES_OPT_SOCK_STATE_CB | ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES |
                (servers[0] ? ARES_OPT_LOOKUPS : 0);
    ares_channel channel;
    int status = ares_init_options(&channel, &options, given);
    if (status != ARES_SUCCESS)
        return status;
    lookup->channel = channel;
    return servers[0] ? ares_set_servers_ports_csv(channel, servers) : ARES_SUCCESS;
}

struct lookup *lookup_start(const struct lookup_order *order)
{
    struct lookup *lookup = memory_allocate(sizeof *lookup);
    *lookup = (struct lookup){
        .tag = LOOKUP_TAG,
        .state = LOOKUP_STARTING,
        .name = order->name,
        .last = order->last,
        .done = order->done,
        .context = order->context,
        .timer = loop_event(-1, 0, on_event, lookup),
        .ttl = INT64_MAX,
    };
    int status = open_channel(lookup, order->servers);
    if (status == ARES_SUCCESS)
        ask(lookup, lookup->name, AF_UNSPEC, take_both_families);
    else
        take_both_families(lookup, status, 0, NULL);
    if (lookup->state == LOOKUP_STARTING)
        lookup->state = LOOKUP_ASKING;
    schedule(lookup);
    return lookup;
}

void lookup_cancel(struct lookup *lookup)
{
    lookup->state = LOOKUP_OVER; /* so that the callbacks of running queries start no other */
    if (lookup->channel)
        ares_destroy(lookup->channel);
    list_each (link, &lookup->sockets)
        unwatch(lookup, CONTAINER_OF(link, struct watched_socket, link));
    event_free(lookup->timer);
    words_free(&lookup->candidates);
    tag_clear(&lookup->tag);
    free(lookup);
}

int64_t lookup_timeout(const struct lookup *lookup)
{
    return lookup->timeout;
}
