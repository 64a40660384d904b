#include "controller/push/assignment.h"

#include "common/base/buffer.h"
#include "controller/db/pins.h"
#include "controller/db/placements.h"
#include "controller/db/prefetches.h"

struct walk {
    replica_visitor *visit;
    void *context;
    struct assignment_totals totals;
    json_t *ahead; /* its keys are the objects that go before the placement's */
    struct buffer key;
};

static const char *key_of(struct walk *walk, const char *site, const char *path)
{
    buffer_clear(&walk->key);
    buffer_append_text(&walk->key, site);
    buffer_append_text(&walk->key, path);
    return walk->key.data;
}

static void take(struct walk *walk, const struct replica *replica)
{
    walk->totals.taken += replica_charge(replica);
    if (walk->visit)
        walk->visit(walk->context, replica);
}

static void take_ahead(void *context, const struct replica *replica)
{
    struct walk *walk = context;
    const char *key = key_of(walk, replica->site, replica->path);
    if (json_object_get(walk->ahead, key))
        return;
    json_object_set_new_nocheck(walk->ahead, key, json_true());
    take(walk, replica);
}

/* A batch is cut to the room that pins leave, so no pin has to yield to one. */
static void take_pin(void *context, const struct replica *pin)
{
    struct walk *walk = context;
    int64_t charge = replica_charge(pin);
    if (walk->totals.pinned + charge > walk->totals.room) {
        walk->totals.unfit += charge;
        walk->totals.unfit_pins++;
        return;
    }
    walk->totals.pinned += charge;
    take_ahead(walk, pin);
}

/* Without anything ahead it is the placement as computed, even if the room has shrunk since. */
static void take_placed(void *context, const struct replica *replica)
{
    struct walk *walk = context;
    if (json_object_size(walk->ahead) == 0 ||
        (walk->totals.taken + replica_charge(replica) <= walk->totals.room &&
         !json_object_get(walk->ahead, key_of(walk, replica->site, replica->path))))
        take(walk, replica);
}

int64_t assignment_tenant_room(const struct member *member)
{
    return member->status->static_capacity.value / 10;
}

static void walk_ahead(struct walk *walk, struct transaction *transaction,
                       const struct member *member, bool with_batch)
{
    walk->totals.room = member->status->static_capacity.value;
    walk->ahead = json_object();
    if (with_batch)
        db_walk_prefetch_batch(transaction, member->name, take_ahead, walk);
    db_walk_pins(transaction, member->name, assignment_tenant_room(member), take_pin, walk);
}

static void walk_placed(struct walk *walk, struct transaction *transaction,
                        const struct member *member)
{
    db_walk_layout(transaction, db_applied_placement(transaction).layout, member->name, take_placed,
                   walk);
}

static void end_walk(struct walk *walk)
{
    json_decref(walk->ahead);
    buffer_free(&walk->key);
}

struct assignment_totals assignment_walk(struct transaction *transaction,
                                         const struct member *member, enum assignment_scope scope,
                                         replica_visitor *visit, void *context)
{
    struct walk walk = {.visit = visit, .context = context};
    walk_ahead(&walk, transaction, member, scope == ASSIGNMENT_WHOLE);
    if (scope != ASSIGNMENT_PINS)
        walk_placed(&walk, transaction, member);
    end_walk(&walk);
    return walk.totals;
}

struct search {
    const char *site;
    const char *path;
    bool found;
};

static void match(void *context, const struct replica *replica)
{
    struct search *search = context;
    search->found |=
        strcmp(replica->path, search->path) == 0 && strcmp(replica->site, search->site) == 0;
}

bool assignment_has(struct transaction *transaction, const struct member *member, const char *site,
                    const char *path, bool placed)
{
    struct search search = {site, path, false};
    struct walk walk = {.visit = match, .context = &search};
    walk_ahead(&walk, transaction, member, true);
    if (json_object_size(walk.ahead) == 0)
        search.found = placed;
    else if (placed && !search.found)
        walk_placed(&walk, transaction, member);
    end_walk(&walk);
    return search.found;
}
