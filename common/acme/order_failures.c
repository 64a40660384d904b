/* Decides whose fault a refusal is: the authority's, the account's, or that of certain hosts. */
#include "common/acme/order_private.h"

#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"

enum {
    MOST_MISHAPS = 6
};

static struct acme_host *host_at(const struct step *step, size_t index)
{
    return acme_record_host(step->record, step->order->names.items[index]);
}

static void end_order(struct step *step)
{
    step->session->failed++;
    acme_order_clear(step->order);
}

static void blame(struct step *step, struct acme_host *host, enum acme_cause cause,
                  const char *detail)
{
    struct acme_failure failure = {0};
    acme_failure_set(&failure, cause, "%s", detail);
    acme_host_fail_order(host, failure, clock_wall());
    if (step->reply.retry_after && step->reply.status >= 400)
        host->barred_until = clock_wall() + step->reply.retry_after;
}

void step_fail(struct step *step, enum acme_cause cause, const char *detail)
{
    for (size_t i = 0; i < step->order->names.count; i++)
        blame(step, host_at(step, i), cause, detail);
    end_order(step);
}

static bool blame_named_hosts(struct step *step, const json_t *problem)
{
    bool is_named = false;
    for (size_t i = 0; i < step->order->names.count; i++) {
        const json_t *own = acme_problem_about(problem, step->order->names.items[i]);
        if (own)
            blame(step, host_at(step, i), acme_cause_of_order(own), acme_problem_detail(own));
        is_named |= own != NULL;
    }
    return is_named;
}

/* The host that is refused without being named is found by ordering halves. */
static bool split(struct step *step)
{
    size_t count = step->order->names.count;
    for (size_t i = 0; count > 1 && i < count; i++)
        host_at(step, i)->batch = (int64_t)(count + 1) / 2;
    return count > 1;
}

void step_fail_unexplained(struct step *step, enum acme_cause cause, const char *detail)
{
    if (host_at(step, 0)->order_failure.cause)
        split(step);
    step_fail(step, cause, detail);
}

void step_fail_by_problem(struct step *step, const json_t *problem)
{
    enum acme_cause cause = acme_cause_of_order(problem);
    bool is_of_a_name = !step->order->url && (cause == ACME_REJECTED || cause == ACME_CAA);
    if (blame_named_hosts(step, problem) || (is_of_a_name && split(step)))
        end_order(step);
    else
        step_fail_unexplained(step,
                              step->order->url && cause == ACME_REJECTED ? ACME_AUTHORITY : cause,
                              acme_problem_detail(problem));
}

/*
 * A limit on a domain, a host or a set of names may last for days, and must not stop other sites.
 * Only its wording tells it from a limit on the account.
 */
static bool bar_limited_hosts(struct step *step)
{
    const json_t *problem = step->reply.json;
    if (!acme_problem_is(problem, "rateLimited"))
        return false;
    const char *detail = acme_problem_detail(problem);
    bool is_of_set = strstr(detail, "exact set") != NULL;
    bool is_named = false;
    for (size_t i = 0; i < step->order->names.count; i++) {
        const char *name = step->order->names.items[i];
        const char *domain = acme_problem_domain(problem, name);
        if (domain || is_of_set)
            blame(step, host_at(step, i), ACME_RATE_LIMIT, detail);
        if (domain && !is_of_set && strstr(detail, "too many certificates"))
            acme_account_bar_domain(&step->session->account, domain,
                                    acme_host_may_order(host_at(step, i)));
        is_named |= domain || is_of_set;
    }
    return is_named;
}

/* It may be only this order that the authority cannot serve. */
static bool is_mishap(const struct acme_reply *reply)
{
    return !reply->is_general && (reply->status == 0 || reply->status >= 500);
}

/* So authorities answer a signature that they cannot verify. */
static bool may_be_of_account(const json_t *problem)
{
    return acme_problem_is(problem, "malformed") || acme_problem_is(problem, "unauthorized");
}

void step_give_up(struct step *step)
{
    const struct acme_reply *reply = &step->reply;
    if (*step->session->client.is_stopping)
        return;
    if (bar_limited_hosts(step)) {
        end_order(step);
    } else if (acme_account_heed(&step->session->account, reply)) {
        if (is_mishap(reply) && ++step->order->mishaps >= MOST_MISHAPS)
            step_fail(step, ACME_AUTHORITY, reply->trouble.message);
    } else if (may_be_of_account(reply->json) &&
               acme_account_is_lost(&step->session->account, &step->session->client)) {
        acme_order_clear(step->order);
    } else if (field_is_set(reply->json, "type")) {
        step_fail_by_problem(step, reply->json);
    } else {
        step_fail(step, ACME_AUTHORITY, reply->trouble.message);
    }
}

bool step_try(struct step *step, const char *url, const json_t *payload)
{
    struct acme_account *account = &step->session->account;
    if (!acme_client_post(&step->session->client, account->key, account->url, url, payload,
                          &step->reply))
        return false;
    step->was_served = true;
    step->wait = MAX(step->wait, step->reply.retry_after);
    return true;
}

bool step_post(struct step *step, const char *url, const json_t *payload)
{
    if (step_try(step, url, payload))
        return true;
    step_give_up(step);
    return false;
}
