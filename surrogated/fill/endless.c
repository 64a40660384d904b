/*
 * A reply that does not end belongs to its clients, and not to the cache. Its type may show that.
 * Any other reply without a length is begun as one that will end, and is watched:
 *
 *   - It is broken off soon after its last reader has left.
 *   - A latecomer waits for its end, and asks for its own if that takes more than a moment.
 *   - Only a live segment is given to latecomers as it grows, and only for as long as those last.
 *   - If it goes on for long at a stream's pace, it is stored no further.
 */
#include "surrogated/fill/fill_private.h"

#include "common/base/clock.h"
#include "common/base/units.h"

#define MOMENT SECOND
#define LONGEST_SEGMENT (10 * SECOND)

/* It is stored if it ends within this time, and a second more for each of these. */
#define TIME_TO_END MINUTE
#define SLOWEST_DOWNLOAD (256 * KIB)

static bool has_type(const struct response *head, const char *start)
{
    return span_starts_with_nocase(fields_get(&head->fields, FIELD_CONTENT_TYPE), span_of(start));
}

bool endless_by_type(const struct response *head)
{
    return has_type(head, "text/event-stream") || has_type(head, "multipart/x-mixed-replace");
}

/* By stating a lifetime, the origin says that latecomers may have the same bytes. */
static bool may_be_segment(const struct fill *fill)
{
    const struct response *head = fill->outcome.object->head;
    return has_type(head, "video/") || has_type(head, "audio/mp4") ||
           has_type(head, "application/mp4") ||
           (freshness_is_explicit(head) && !fill->rule->force_ttl);
}

static void settle(struct fill *fill, enum fill_ending ending)
{
    if (fill->ending != ENDING_OPEN)
        return;
    fill->ending = ending;
    body_wake_readers(fill->body);
}

/* Nobody ever reads a refresh in the background. */
static bool is_deserted(const struct fill *fill)
{
    return !fill->is_refresh && !body_has_readers(fill->body);
}

static void check(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct fill *fill = fill_of(argument);
    int64_t age = clock_steady() - fill->watched_since;
    settle(fill, ENDING_NOT_IN_SIGHT);
    if (age >= LONGEST_SEGMENT)
        registry_close(fill);
    bool is_overdue = age > TIME_TO_END + fill->received / SLOWEST_DOWNLOAD * SECOND;
    if (is_deserted(fill) || (is_overdue && fill->request->is_push))
        fetch_abort(fill);
    else if (is_overdue)
        fill_stop_storing(fill);
}

void endless_watch(struct fill *fill)
{
    if (!fill->writer || body_size(fill->body) != BODY_UNKNOWN_SIZE)
        return;
    fill->ending = ENDING_OPEN;
    fill->may_be_segment = may_be_segment(fill);
    fill->watched_since = clock_steady();
    fill->watch = loop_every(MOMENT, check, fill);
}

void endless_note_growth(struct fill *fill)
{
    if (fill->watch && fill->received > LARGEST_UNREAD && is_deserted(fill))
        fill_stop_storing(fill);
}

void endless_unwatch(struct fill *fill, bool is_complete)
{
    if (!fill->watch)
        return;
    event_free(fill->watch);
    fill->watch = NULL;
    settle(fill, is_complete ? ENDING_REACHED : ENDING_NOT_IN_SIGHT);
}

bool endless_makes_wait(const struct fill *fill)
{
    return fill->ending != ENDING_REACHED &&
           !(fill->may_be_segment && body_has_readers(fill->body));
}
