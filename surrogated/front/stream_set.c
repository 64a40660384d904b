#include "surrogated/front/stream_set.h"

#include <sys/param.h>

/* A browser that leaves a page resets all its streams at once. Only a flood keeps that up. */
enum {
    RESETS_AT_ONCE = 500,
    RESETS_A_SECOND = 20
};

void stream_set_init(struct stream_set *set, struct connection *connection,
                     const struct transport_ops *ops)
{
    set->transport = (struct transport){
        .ops = ops,
        .service = connection->owner->service,
        .client = &connection->client,
        .payer = connection->payer,
        .is_secure = connection->is_tls,
        .flush = &connection->wake,
    };
    set->last_closed = clock_steady();
}

void stream_set_add(struct stream_set *set, struct set_member *member, int64_t ordinal)
{
    member->ordinal = ordinal;
    list_append(&set->members, &member->link);
    request_stream_open(&member->request, &set->transport);
    stream_turns_admit(set, member);
}

void stream_set_remove(struct stream_set *set, struct set_member *member)
{
    list_remove(&set->members, &member->link);
    request_stream_close(&member->request);
    if (!set->members.first)
        set->last_closed = loop_time();
}

bool stream_set_count_reset(struct stream_set *set)
{
    int64_t now = clock_steady();
    set->resets_paid_until = MAX(set->resets_paid_until, now) + SECOND / RESETS_A_SECOND;
    return set->resets_paid_until - now <= RESETS_AT_ONCE * SECOND / RESETS_A_SECOND;
}

void stream_set_check_progress(struct stream_set *set)
{
    list_each (link, &set->members)
        request_stream_check_progress(&set_member_of(link)->request, set->last_data_sent);
}

/* A stream that waits for us counts as moving, since each sweep renews its progress. */
int64_t stream_set_survey(const struct stream_set *set, struct body_burden *burden)
{
    int64_t last_progress = set->last_closed;
    list_each (link, &set->members) {
        request_stream_add_burden(&set_member_of(link)->request, burden);
        last_progress = MAX(last_progress, set_member_of(link)->request.last_progress);
    }
    return last_progress;
}
