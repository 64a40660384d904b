/*
 *   look_up ──► await_outcome ──► await_body ──► await_slice … ──► done
 *      └────── a fresh copy is there ─────────────┘
 */
#include "surrogated/agent/push.h"

#include <stdio.h>

#include "common/base/memory.h"
#include "common/plan/push_request.h"

static void look_up(struct push *push);
static void begin_slice(struct push *push);

static void forget_attempt(struct push *push)
{
    part_close(&push->slice);
    fill_handle_close(&push->handle);
    object_release(push->object);
    push->object = NULL;
    push->next_slice = 0;
}

void push_cancel(struct push *push)
{
    if (push_is_idle(push))
        return;
    forget_attempt(push);
    cache_lookup_clear(&push->lookup);
    task_cancel(&push->wake);
    key_free(&push->key);
    request_release(push->context.request);
    site_view_release(push->context.view);
    *push = (struct push){0};
}

static void go_to(struct push *push, void (*step)(struct push *push))
{
    push->step = step;
    task_post(&push->wake);
}

static void conclude(struct push *push, const char *failure, bool is_gone)
{
    struct object *object = push->object;
    struct push_result result = {failure, is_gone, BODY_UNKNOWN_SIZE,
                                 .status = object ? object->head->status : 0};
    if (object && result.status == 200) {
        result.size = object->kind == OBJECT_SLICED ? object->whole_size : body_size(object->body);
        result.head_size = demand_traits_of(object, result.size).head_size +
                           (key_target(&push->key).data - push->key.text.data);
    }
    void (*done)(struct push *, const struct push_result *) = push->done;
    push_cancel(push);
    done(push, &result);
}

static void start_over(struct push *push)
{
    forget_attempt(push);
    go_to(push, look_up);
}

static void await_slice(struct push *push)
{
    struct part *slice = &push->slice;
    enum part_status status = part_poll(slice, push->cache);
    if (status == PART_WAIT)
        return;
    if (status == PART_MISSING && !push->wants_whole) {
        push->wants_whole = true;
        start_over(push);
        return;
    }
    enum body_status ending = status == PART_READY ? BODY_END : BODY_FAILED;
    if (status == PART_READY && slice->outcome) {
        struct piece unused;
        body_reader_await_end(slice->reader);
        ending =
            slice->outcome->not_stored ? BODY_FAILED : body_reader_peek(slice->reader, &unused);
    }
    if (ending == BODY_END)
        go_to(push, begin_slice);
    else if (ending == BODY_FAILED)
        conclude(push, "one of its slices could not be fetched or stored", false);
}

/* One that is not static has no room to be complete in, and the manifest says so. */
static void begin_slice(struct push *push)
{
    struct object *object = push->object;
    struct cache_holding holding =
        cache_inspect(push->cache, push->key.hash, push->context.request->plan.variant_id);
    part_close(&push->slice);
    while (object->kind == OBJECT_SLICED && holding.is_static && !holding.is_complete &&
           push->next_slice < slices_in(object->whole_size)) {
        struct range range = slice_range(object, push->next_slice++);
        if (range.start < range.end) {
            part_open(&push->slice, &push->context, object, push->next_slice - 1, PART_STORED);
            go_to(push, await_slice);
            return;
        }
    }
    conclude(push, NULL, false);
}

static void await_body(struct push *push)
{
    struct piece unused;
    enum body_status status = body_reader_peek(&push->handle.reader, &unused);
    if (status == BODY_END)
        go_to(push, begin_slice);
    else if (status == BODY_FAILED)
        conclude(push, "its transfer broke off", false);
}

static void await_outcome(struct push *push)
{
    const struct fill_outcome *outcome = fill_handle_outcome(&push->handle);
    if (!outcome)
        return;
    if (!push->handle.is_leader && !fill_outcome_suits(outcome, push->context.request, 0)) {
        push->has_waited = true;
        start_over(push);
        return;
    }
    if (!outcome->object) {
        conclude(push, "the origin gave no reply", false);
        return;
    }
    push->object = object_retain(outcome->object);
    int status = push->object->head->status;
    char failure[128];
    if (status != 200) {
        snprintf(failure, sizeof failure, "the origin answered %d", status);
        conclude(push, failure, status == 404 || status == 410);
    } else if (outcome->not_stored) {
        snprintf(failure, sizeof failure, "not stored: %s", outcome->not_stored);
        conclude(push, failure, push->object->key.text.length == 0);
    } else {
        body_reader_await_end(&push->handle.reader);
        go_to(push, await_body);
    }
}

static void look_up(struct push *push)
{
    if (cache_look_up(push->cache, &push->lookup, &push->key, push->context.request, &push->wake) ==
        CACHE_LOADING)
        return;
    struct object *object = push->lookup.object;
    if (object && object->head->status == 200 &&
        freshness_end(&object->freshness) > clock_wall() + PUSH_REVALIDATION_LEAD) {
        push->object = object_retain(object);
        go_to(push, begin_slice);
        return;
    }
    struct fill_order order = {
        .kind = FILL_OBJECT,
        .sharing = push->has_waited ? FILL_ALONE : FILL_SHARED,
        .key = &push->key,
        .lookup = &push->lookup,
        .insists = push->has_waited,
        .wants_whole = push->wants_whole,
    };
    bool is_open = fill_handle_open(&push->handle, &push->context, &order) == FILL_OPENED;
    push->has_waited = push->has_waited || !is_open;
    go_to(push, is_open ? await_outcome : look_up);
}

static void run(struct task *task)
{
    struct push *push = CONTAINER_OF(task, struct push, wake);
    push->step(push);
}

void push_start(struct push *push, const struct service *service, struct site_view *view,
                const struct served_site *site, struct span path, bool has_tls_port,
                void (*done)(struct push *push, const struct push_result *result))
{
    struct plan plan = {0};
    bool is_secure = push_plan(&plan, &site->site, path, has_tls_port).is_secure;
    struct request *request = request_for_push(push_host(&site->site), path, is_secure);
    request->plan = plan;
    *push = (struct push){.done = done, .cache = service->cache};
    push->context = (struct request_context){
        .fills = service->fills,
        .view = site_view_retain(view),
        .site = site,
        .rule = plan.rule,
        .request = request,
        .wake = &push->wake,
    };
    key_make_pushed(&push->key, &site->site, path);
    task_init(&push->wake, run);
    go_to(push, look_up);
}
