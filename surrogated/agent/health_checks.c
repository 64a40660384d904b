#include "surrogated/agent/health_checks.h"

#include <xxhash.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/table.h"
#include "common/base/tag.h"
#include "common/base/units.h"
#include "surrogated/agent/origin_check.h"

#define REVIEW_INTERVAL (500 * MILLISECOND)
#define CHECK_INTERVAL (2 * SECOND)
#define CHECK_TIMEOUT (2 * SECOND)
#define PAUSE_BEFORE_SECOND_TRY (250 * MILLISECOND)

/* Only the status counts. A body up to this size is read, so that the connection can be kept. */
#define LARGEST_READ (64 * KIB)

#define CHECK_TAG TAG('h', 'l', 't', 'h')

struct health_check {
    type_tag tag;
    struct table_link link;
    const struct service *service;
    struct origin_check of;     /* in the present view */
    struct origin_state *state; /* which stands for the origin from one view to the next */
    bool has_just_failed;
    struct event *timer;
    struct transfer *transfer;
    int status;
    int64_t received;
};

struct health_checks {
    const struct service *service;
    struct site_view *view;
    struct table by_state;
    struct event *reviewer;
};

static struct health_check *check_of(void *pointer)
{
    return TAGGED(struct health_check, pointer, CHECK_TAG);
}

/* ---- One origin ---- */

static void note_pass(struct health_check *check)
{
    check->has_just_failed = false;
    if (!check->state->is_unhealthy)
        return;
    log_info("origin %s%s of %s passes its health check again", check->of.origin->server.text,
             check->of.origin->path, origin_check_subject(check->of.site, check->of.pool).message);
    check->state->avoided_until = 0;
    check->state->is_unhealthy = false;
}

static void note_failure(struct health_check *check, const char *failure)
{
    if (check->has_just_failed && !check->state->is_unhealthy) {
        log_warning("origin %s%s of %s fails its health check: %s", check->of.origin->server.text,
                    check->of.origin->path,
                    origin_check_subject(check->of.site, check->of.pool).message, failure);
        check->state->is_unhealthy = true;
    }
    check->has_just_failed = true;
}

static bool take_head(void *context, const struct response *response)
{
    check_of(context)->status = response->status;
    return response->content_length <= LARGEST_READ;
}

static enum transfer_flow take_data(void *context, struct span bytes)
{
    struct health_check *check = check_of(context);
    check->received += (int64_t)bytes.length;
    return check->received > LARGEST_READ ? TRANSFER_STOP : TRANSFER_TAKEN;
}

static void take_end(void *context, const struct transfer_result *result)
{
    struct health_check *check = check_of(context);
    check->transfer = NULL;
    struct error answer;
    error_set(&answer, "it answered %d", check->status);
    if (check->status >= 200 && check->status < 400)
        note_pass(check);
    else
        note_failure(check, check->status ? answer.message : result->failure);
    bool is_in_doubt = check->has_just_failed && !check->state->is_unhealthy;
    loop_schedule(check->timer, is_in_doubt ? PAUSE_BEFORE_SECOND_TRY : CHECK_INTERVAL);
}

static void ask(int fd, short what, void *argument)
{
    static const struct transfer_handler handler = {
        .head = take_head, .data = take_data, .end = take_end};
    (void)fd, (void)what;
    struct health_check *check = check_of(argument);
    struct own_request request;
    struct transfer_order order = origin_check_order(
        &check->of, SPAN("GET"), check->of.pool->health_path, check->service->name, &request);
    if (!plan_sets_request_header(&(struct plan){.rule = &check->of.site->rule},
                                  SPAN("User-Agent")))
        field_write(&order.fields, SPAN("User-Agent"), SPAN("surrogated/" PACKAGE_VERSION));
    order.wants_host_as_tls_name =
        check->of.pool->tls_name ? NULL : &check->state->wants_host_as_tls_name;
    order.timeout = CHECK_TIMEOUT;
    order.least_progress = LARGEST_READ;
    check->status = 0;
    check->received = 0;
    check->transfer =
        transfer_start(fills_transfers(check->service->fills), &order, &handler, check);
    own_request_free(&request);
}

/* ---- Following the sites ---- */

static uint64_t hash_state(const struct origin_state *state)
{
    return XXH3_64bits(&(uintptr_t){(uintptr_t)state}, sizeof(uintptr_t));
}

static struct health_check *find_check(const struct health_checks *checks,
                                       const struct origin_state *state)
{
    for (struct table_link *link = table_find(&checks->by_state, hash_state(state)); link;
         link = table_find_next(link))
        if (CONTAINER_OF(link, struct health_check, link)->state == state)
            return CONTAINER_OF(link, struct health_check, link);
    return NULL;
}

static struct health_check *add_check(struct health_checks *checks, struct origin_state *state)
{
    struct health_check *check = memory_allocate(sizeof *check);
    *check = (struct health_check){.tag = CHECK_TAG, .service = checks->service, .state = state};
    check->timer = loop_event(-1, 0, ask, check);
    /* Many origins are spread over the interval, and a few are asked at once. */
    loop_schedule(check->timer, (int64_t)checks->by_state.count * MILLISECOND % CHECK_INTERVAL);
    table_insert(&checks->by_state, &check->link, hash_state(state));
    return check;
}

static void free_check(struct table_link *link)
{
    struct health_check *check = CONTAINER_OF(link, struct health_check, link);
    if (check->transfer)
        transfer_cancel(check->transfer);
    check->state->is_unhealthy = false;
    event_free(check->timer);
    tag_clear(&check->tag);
    free(check);
}

static void adopt(void *context, const struct site *site, const struct origin_pool *pool,
                  const struct origin *origin, struct origin_state *state)
{
    struct health_check *check = find_check(context, state);
    (check ? check : add_check(context, state))->of = (struct origin_check){site, pool, origin};
}

static void abandon(void *context, const struct site *site, const struct origin_pool *pool,
                    const struct origin *origin, struct origin_state *state)
{
    (void)pool, (void)origin;
    struct health_checks *checks = context;
    struct health_check *check = find_check(checks, state);
    if (check->of.site != site) /* The site's next version has adopted it. */
        return;
    table_remove(&checks->by_state, &check->link);
    free_check(&check->link);
}

static void follow_site(void *checks, const struct served_site *earlier,
                        const struct served_site *later)
{
    served_site_visit_checked(later, adopt, checks);
    served_site_visit_checked(earlier, abandon, checks);
}

/* The earlier view keeps the states of the origins that have left, until their checks are gone. */
static void review(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct health_checks *checks = argument;
    struct site_view *earlier = checks->view;
    checks->view = sites_view(checks->service->sites);
    site_view_compare(earlier, checks->view, follow_site, checks);
    site_view_release(earlier);
}

struct health_checks *health_checks_create(const struct service *service)
{
    struct health_checks *checks = memory_zeroed(1, sizeof *checks);
    checks->service = service;
    checks->reviewer = loop_every(REVIEW_INTERVAL, review, checks);
    return checks;
}

void health_checks_free(struct health_checks *checks)
{
    event_free(checks->reviewer);
    table_free(&checks->by_state, free_check);
    site_view_release(checks->view);
    free(checks);
}
