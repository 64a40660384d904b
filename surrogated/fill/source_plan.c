#include "surrogated/fill/source_plan.h"

#include <assert.h>
#include <string.h>

bool source_request_is_private(const struct request *request)
{
    return fields_has(&request->fields, FIELD_AUTHORIZATION) || request->cache_control.no_store;
}

static bool may_ask_peers(const struct source_query *query)
{
    const struct request *request = query->request;
    return !query->is_origin_only && query->site->cooperate && !request->is_for_peer &&
           !request_demands_validation(request) &&
           !fields_has(&request->fields, FIELD_AUTHORIZATION);
}

/*
 * The shield is left out for a reply that cannot be shared, which gains nothing from it; for a
 * HEAD, which would make it fetch a body of any size; for a fallback, whose plan it cannot make;
 * and for the refresh of a pushed copy, which comes before that is stale, when the shield would
 * only confirm its own.
 */
void source_plan_choose_shield(struct source_plan *plan, const struct source_query *query)
{
    bool has_client = query->request->client.length > 0;
    plan->has_shield =
        query->site->shield && may_ask_peers(query) && !source_request_is_private(query->request) &&
        !query->is_unshareable && !query->request->plan.is_fallback && query->wants_body &&
        (!query->has_stale_copy || has_client) &&
        content_map_shield(query->map, query->own_name, query->object_hash, &plan->shield);
}

static bool find_holder(const struct source_query *query, struct peer_contact *holder)
{
    /* No client waits for a push, so it takes any holder, however near the origin is. */
    struct pool_label label = content_map_label(query->site->name, query->request->plan.pool->name);
    const char *site = query->request->is_push ? NULL : label.text;
    if (content_map_nearest(query->map, site, query->hash, holder))
        return true;
    /* A peer that holds the object whole, or was pushed it, does not list its slices. */
    return query->object_hash != query->hash && !query->holders_lack_slices &&
           content_map_nearest(query->map, site, query->object_hash, holder);
}

void source_plan_complete(struct source_plan *plan, const struct source_query *query)
{
    assert(plan->peer_count == 0 && query->origins.count);
    plan->origins = query->origins;
    if (!may_ask_peers(query))
        return;
    if (!query->has_stale_copy && find_holder(query, &plan->holder) &&
        !(plan->has_shield && strcmp(plan->holder.name, plan->shield.name) == 0))
        plan->peers[plan->peer_count++] = FROM_HOLDER;
    if (plan->has_shield)
        plan->peers[plan->peer_count++] = FROM_SHIELD;
}

static struct source_step step_at(const struct source_plan *plan, size_t position)
{
    assert(position < plan->peer_count + plan->origins.count);
    if (position >= plan->peer_count) {
        size_t origin = plan->origins.items[position - plan->peer_count];
        return (struct source_step){FROM_ORIGIN, position, .origin = origin};
    }
    enum source_kind kind = plan->peers[position];
    return (struct source_step){kind, position,
                                .peer = kind == FROM_HOLDER ? &plan->holder : &plan->shield};
}

struct source_step source_plan_first(const struct source_plan *plan)
{
    return step_at(plan, 0);
}

bool source_plan_has_next(const struct source_plan *plan, struct source_step step)
{
    return step.position + 1 < plan->peer_count + plan->origins.count;
}

struct source_step source_plan_next(const struct source_plan *plan, struct source_step step,
                                    bool is_inside_body)
{
    bool skips_peers = is_inside_body && step.kind != FROM_ORIGIN;
    return step_at(plan, skips_peers ? plan->peer_count : step.position + 1);
}
