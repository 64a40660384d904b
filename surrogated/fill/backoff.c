#include "surrogated/fill/backoff.h"

#include <sys/param.h>

#include "common/base/clock.h"

#define FIRST_PAUSE (250 * MILLISECOND)
#define MEMORY (10 * SECOND)

enum {
    MOST_DOUBLINGS = 2,

    /* A busy URL that is not cached fails twice in a row by chance, and must not stall for that. */
    FORGIVEN_IF_UNCACHED = 4,
    MOST_COUNTED = 100
};

/* 501 and 505 are about the request. */
enum failure_kind failure_kind_of(int status)
{
    if (status < 500 || status == 501 || status == 505)
        return 0;
    return status <= 504 ? FAILURE_ERROR : FAILURE_OTHER_ERROR;
}

static int count(const struct backoff *backoff, struct backoff_request request)
{
    return backoff->failures - (request.is_uncached ? FORGIVEN_IF_UNCACHED : 0);
}

/* What has failed again for one user, and for nobody else, is that user's own trouble. */
enum backoff_level backoff_level(const struct backoff *backoff, struct backoff_request request,
                                 int64_t now)
{
    int failures = count(backoff, request);
    if (failures <= 0 || now >= backoff->forgotten_at ||
        (backoff->failures > 1 && backoff->sender && backoff->sender != request.sender))
        return BACKOFF_NONE;
    return failures == 1 ? BACKOFF_SUSPECT : BACKOFF_FAILING;
}

int64_t backoff_pause_end(const struct backoff *backoff, struct backoff_request request)
{
    int doublings = count(backoff, request) - 2;
    return doublings < 0 ? 0 : backoff->failed_at + (FIRST_PAUSE << MIN(doublings, MOST_DOUBLINGS));
}

void backoff_begin_try(struct backoff *backoff)
{
    backoff->forgotten_at = INT64_MAX;
}

void backoff_end_try(struct backoff *backoff, int64_t now)
{
    backoff->forgotten_at = now + MEMORY;
}

void backoff_note_failure(struct backoff *backoff, struct backoff_request request,
                          enum failure_kind kind, int64_t now)
{
    bool is_first = !backoff->failures || now >= backoff->forgotten_at;
    *backoff = (struct backoff){
        .failures = is_first ? 1 : MIN(backoff->failures + 1, MOST_COUNTED),
        .kind = kind,
        .sender = is_first || backoff->sender == request.sender ? request.sender : 0,
        .failed_at = now,
        .forgotten_at = now + MEMORY,
    };
}
