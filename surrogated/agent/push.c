#include "surrogated/agent/push.h"

#include <stdio.h>

#include "common/memory.h"

void push_cancel(struct push *push)
{
    if (!push->request)
        return;
    fill_ticket_close(&push->ticket);
    cache_lookup_clear(&push->lookup);
    task_cancel(&push->wake);
    key_free(&push->key);
    request_release(push->request);
    site_view_release(push->view);
    *push = (struct push){0};
}

static void conclude(struct push *push, const char *failure)
{
    void (*done)(struct push *, const char *) = push->done;
    push_cancel(push);
    done(push, failure);
}

static void look_up(struct push *push)
{
    const struct service *service = push->service;
    if (cache_look_up(service->cache, &push->lookup, &push->key, push->request, &push->wake) ==
        CACHE_LOADING)
        return;
    const struct object *object = push->lookup.object;
    if (object && object->head->status == 200 &&
        freshness_end(&object->freshness) > clock_wall() + PUSH_REVALIDATION_LEAD) {
        conclude(push, NULL);
        return;
    }
    struct fill_order order = {
        .kind = push->has_waited ? FILL_ALONE : FILL_SHARED,
        .view = push->view,
        .site = push->site,
        .request = push->request,
        .key = &push->key,
        .lookup = &push->lookup,
    };
    fill_ticket_open(&push->ticket, service->fills, &order, push->has_waited, &push->wake);
    push->has_waited = push->has_waited || !push->ticket.fill;
    task_post(&push->wake);
}

static void judge(struct push *push, const struct fill_outcome *outcome)
{
    char failure[128];
    if (!push->ticket.is_leader && !fill_outcome_suits(outcome, push->request, 0)) {
        fill_ticket_close(&push->ticket);
        push->has_waited = true;
        task_post(&push->wake);
    } else if (!outcome->object) {
        conclude(push, "the origin gave no reply");
    } else if (outcome->object->head->status != 200) {
        snprintf(failure, sizeof failure, "the origin answered %d", outcome->object->head->status);
        conclude(push, failure);
    } else if (outcome->not_stored) {
        snprintf(failure, sizeof failure, "not stored: %s", outcome->not_stored);
        conclude(push, failure);
    } else {
        /* A reader beyond every byte hears only of the end. */
        body_reader_select(&push->ticket.reader, INT64_MAX - 1, INT64_MAX);
        push->is_storing = true;
        task_post(&push->wake);
    }
}

static void step(struct task *task)
{
    struct push *push = CONTAINER_OF(task, struct push, wake);
    if (!push->ticket.fill) {
        look_up(push);
    } else if (push->is_storing) {
        struct piece unused;
        enum body_status status = body_reader_peek(&push->ticket.reader, &unused);
        if (status != BODY_WAIT)
            conclude(push, status == BODY_END ? NULL : "its transfer broke off");
    } else if (fill_ticket_outcome(&push->ticket)) {
        judge(push, fill_ticket_outcome(&push->ticket));
    }
}

void push_start(struct push *push, const struct service *service, struct site_view *view,
                const struct served_site *site, struct span path,
                void (*done)(struct push *push, const char *failure))
{
    *push = (struct push){
        .done = done,
        .service = service,
        .view = site_view_retain(view),
        .site = site,
        .request = request_for_push(key_pushed_host(&site->site), path),
    };
    key_make_pushed(&push->key, &site->site, path);
    task_init(&push->wake, step);
    task_post(&push->wake);
}
