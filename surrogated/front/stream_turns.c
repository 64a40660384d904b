/*
 * RFC 9218 on one connection. nghttp2 and nghttp3 send strictly by priority, which can starve a
 * reply (section 10). So those ahead of a starved reply are held back for a short turn now and
 * then.
 */
#include "surrogated/front/stream_set.h"

#include <sys/param.h>

enum {
    BYTES_BETWEEN_TURNS = 64 * 1024,
    BYTES_A_TURN = 16 * 1024,

    /*
     * A reply that has sent this much is a download, and no longer shuts less urgent ones out.
     * Browsers rank a fetch() above images, whatever its size turns out to be.
     */
    DOWNLOAD_SIZE = 512 * 1024
};

/* ---- What the client says ---- */

static struct early_update *early_update_for(struct stream_set *set, int64_t ordinal)
{
    return &set->early_updates[(size_t)ordinal % COUNT_OF(set->early_updates)];
}

void stream_turns_admit(struct stream_set *set, struct set_member *member)
{
    member->standing = (struct standing){0};
    set->last_ordinal = MAX(set->last_ordinal, member->ordinal);
    const struct early_update *update = early_update_for(set, member->ordinal);
    if (update->ordinal == member->ordinal)
        request_stream_update_priority(&member->request, update->priority);
}

static struct set_member *find_member(const struct stream_set *set, int64_t ordinal)
{
    list_each (link, &set->members)
        if (set_member_of(link)->ordinal == ordinal)
            return set_member_of(link);
    return NULL;
}

/*
 * An update for an earlier stream is mostly for one that has closed, and must displace none that is
 * still of use. Over QUIC it may also be for a request that was lost, and comes again.
 */
void stream_turns_update(struct stream_set *set, int64_t ordinal, struct span value)
{
    struct priority_signal priority = {0};
    priority_read(&priority, value);
    if (!priority.is_given)
        return;
    struct set_member *member = find_member(set, ordinal);
    struct early_update *update = early_update_for(set, ordinal);
    if (member)
        request_stream_update_priority(&member->request, priority);
    else if (ordinal > set->last_ordinal || update->ordinal <= set->last_ordinal)
        *update = (struct early_update){ordinal, priority};
}

/* ---- Turns for the starved ---- */

static struct priority priority_of(const struct set_member *member)
{
    return member->request.priority;
}

static bool can_send(struct set_member *member)
{
    struct request_stream *request = &member->request;
    return request->state == REQUEST_STREAM_SENDING && !member->standing.has_ended &&
           !member->standing.is_held_back && request->transport->ops->has_send_window(request);
}

static void hold_back(struct set_member *member, bool is_held_back)
{
    if (member->standing.is_held_back == is_held_back)
        return;
    member->standing.is_held_back = is_held_back;
    member->request.transport->ops->hold_back(&member->request, is_held_back);
}

/* Whether the transport would send nothing of `b` as long as `a` can send. */
static bool outranks(struct priority a, struct priority b)
{
    return a.urgency < b.urgency ||
           (a.urgency == b.urgency && !a.is_incremental && b.is_incremental);
}

static bool starves(const struct set_member *sender, const struct set_member *other)
{
    return outranks(priority_of(sender), priority_of(other)) &&
           (priority_of(sender).urgency == priority_of(other).urgency ||
            (sender->standing.sent >= DOWNLOAD_SIZE && other->standing.sent < DOWNLOAD_SIZE));
}

/* The best of them, or NULL. */
static const struct set_member *find_starved(const struct stream_set *set,
                                             const struct set_member *sender)
{
    const struct set_member *best = NULL;
    list_each (link, &set->members) {
        struct set_member *other = set_member_of(link);
        if (starves(sender, other) && can_send(other) &&
            (!best || outranks(priority_of(other), priority_of(best))))
            best = other;
    }
    return best;
}

static void begin_turn(struct stream_set *set, const struct set_member *sender)
{
    const struct set_member *starved = find_starved(set, sender);
    set->run = 0;
    set->is_in_turn = starved != NULL;
    if (!starved)
        return;
    set->turn_urgency = priority_of(starved).urgency;
    list_each (link, &set->members) {
        struct set_member *member = set_member_of(link);
        hold_back(member, priority_of(member).urgency >= priority_of(sender).urgency &&
                              outranks(priority_of(member), priority_of(starved)));
    }
}

static bool is_turn_wanted(const struct stream_set *set)
{
    list_each (link, &set->members) {
        struct set_member *member = set_member_of(link);
        if (priority_of(member).urgency <= set->turn_urgency && can_send(member))
            return true;
    }
    return false;
}

bool stream_turns_end(struct stream_set *set)
{
    if (!set->is_in_turn)
        return false;
    set->is_in_turn = false;
    set->run = 0;
    list_each (link, &set->members)
        hold_back(set_member_of(link), false);
    return true;
}

void stream_turns_note_sent(struct stream_set *set, struct set_member *member, size_t length,
                            bool is_last)
{
    set->last_data_sent = loop_time();
    member->standing.sent += length;
    member->standing.has_ended = is_last;
    set->run += length;
    if (set->is_in_turn && (set->run >= BYTES_A_TURN || !is_turn_wanted(set)))
        stream_turns_end(set);
    else if (set->run >= BYTES_BETWEEN_TURNS)
        begin_turn(set, member);
}
