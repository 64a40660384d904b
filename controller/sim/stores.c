#include "controller/sim/stores.h"

#include <stdlib.h>

#include "common/base/memory.h"

bool stores_create(struct stores *stores, size_t object_count, size_t count, struct error *error)
{
    *stores =
        (struct stores){count, .copies = calloc(object_count * count, sizeof *stores->copies)};
    if (!stores->copies)
        return FAIL(error, "not enough memory for %zu objects on %zu surrogates", object_count,
                    count);
    stores->models = memory_zeroed(count, sizeof *stores->models);
    return true;
}

void stores_free(struct stores *stores)
{
    for (size_t i = 0; stores->models && i < stores->count; i++)
        policy_destroy(stores->models[i].policy);
    free(stores->models);
    free(stores->copies);
}

void store_model_admit(struct store_model *store, struct copy *copy, struct stored stored,
                       bool is_spare, enum policy_reach reach, int64_t now)
{
    int64_t lacking = stored.footprint - store->room;
    if (lacking > 0 &&
        ((reach == POLICY_VOLATILE &&
          !policy_offer(store->policy, stored.key, stored.footprint, lacking, now)) ||
         policy_evictable_bytes(store->policy, reach, now) < lacking))
        return;
    while (store->room < stored.footprint) {
        struct policy_node *victim = policy_victim(store->policy, reach, now);
        policy_remove(store->policy, victim);
        CONTAINER_OF(victim, struct copy, node)->is_held = false;
        store->room += victim->size;
        store->held--;
    }
    policy_admit_keyed(store->policy, &copy->node, stored.key, stored.footprint, now);
    if (is_spare)
        policy_mark_spare(store->policy, &copy->node);
    copy->is_held = true;
    store->held++;
    store->room -= stored.footprint;
}

static void admit(struct stores *stores, uint32_t surrogate, struct stored stored, bool is_spare,
                  enum policy_reach reach, int64_t now)
{
    struct store_model *store = &stores->models[surrogate];
    stores->offered = stored.object;
    stores->held -= store->held;
    store_model_admit(store, stores_copy(stores, stored.object, surrogate), stored, is_spare, reach,
                      now);
    stores->held += store->held;
}

void stores_request(struct stores *stores, uint32_t surrogate, struct stored stored, bool is_spare,
                    int64_t now)
{
    struct store_model *store = &stores->models[surrogate];
    struct copy *copy = stores_copy(stores, stored.object, surrogate);
    copy->requests++;
    policy_request_keyed(store->policy, copy->is_held ? &copy->node : NULL, stored.key, now);
    if (!copy->is_held)
        admit(stores, surrogate, stored, is_spare, POLICY_VOLATILE, now);
}

void stores_lend(struct stores *stores, uint32_t surrogate, uint32_t object, int64_t now)
{
    policy_request(stores->models[surrogate].policy, &stores_copy(stores, object, surrogate)->node,
                   now);
}

void stores_push(struct stores *stores, uint32_t surrogate, struct stored stored, bool is_spare,
                 int64_t now)
{
    struct store_model *store = &stores->models[surrogate];
    struct copy *copy = stores_copy(stores, stored.object, surrogate);
    if (!copy->is_held)
        admit(stores, surrogate, stored, is_spare, POLICY_RESIDENT_TOO, now);
    if (copy->is_held && !copy->node.pinned)
        policy_pin(store->policy, &copy->node, true);
}

void stores_withdraw(struct stores *stores, uint32_t surrogate, uint32_t object)
{
    struct copy *copy = stores_copy(stores, object, surrogate);
    if (copy->is_held && copy->node.pinned)
        policy_pin(stores->models[surrogate].policy, &copy->node, false);
}
