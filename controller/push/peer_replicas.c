#include "controller/push/peer_replicas.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/cost/cost.h"
#include "common/plan/key.h"
#include "common/protocol/fleet.h"
#include "controller/core/site_lookup.h"
#include "controller/push/assignment.h"

enum {
    MOST_PEERS = FLEET_FOLLOWED_PEERS + 64,

    /* The replicas in all manifests together, and the bounds on one manifest's share of that. */
    BUDGET_OF_ALL = 16 << 20,
    LEAST_BUDGET = 32 << 10,
    MOST_BUDGET = 512 << 10
};

/* ---- Hashing ---- */

struct hashing {
    struct transaction *transaction;
    json_t *site_indices; /* {NAME: index in `sites`} */
    struct site *sites;
    size_t site_count;
    struct key key;
    struct buffer text;
    struct buffer size_classes;
};

static const struct site *find_site(struct hashing *hashing, const char *name)
{
    const json_t *index = json_object_get(hashing->site_indices, name);
    if (index)
        return &hashing->sites[json_integer_value(index)];
    hashing->sites = memory_resize(hashing->sites, hashing->site_count + 1, sizeof *hashing->sites);
    struct site *site = &hashing->sites[hashing->site_count];
    if (!sites_load(hashing->transaction, name, site, &(struct fault){0}))
        return NULL;
    json_object_set_new(hashing->site_indices, name,
                        json_integer((json_int_t)hashing->site_count++));
    return site;
}

static void hash_replica(void *context, const struct replica *replica)
{
    struct hashing *hashing = context;
    const struct site *site = find_site(hashing, replica->site);
    if (!site)
        return;
    key_make_pushed(&hashing->key, site, span_of(replica->path));
    buffer_format(&hashing->text, "%0*" PRIx64, FLEET_HASH_DIGITS, hashing->key.hash);
    buffer_format(&hashing->size_classes, "%0*x", FLEET_CLASS_DIGITS, size_class_of(replica->size));
}

json_t *peer_replicas_hash(struct fleet *fleet, struct transaction *transaction)
{
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    struct hashing hashing = {.transaction = transaction, .site_indices = json_object()};
    json_t *hashes = json_object();
    for (size_t i = 0; i < roster.count; i++) {
        buffer_clear(&hashing.text);
        buffer_clear(&hashing.size_classes);
        assignment_walk(transaction, &roster.members[i], ASSIGNMENT_WHOLE, hash_replica, &hashing);
        json_object_set_new(hashes, roster.members[i].name,
                            json_pack("{ss ss}", "replicas", buffer_span(&hashing.text).data,
                                      "replica_sizes", buffer_span(&hashing.size_classes).data));
    }
    for (size_t i = 0; i < hashing.site_count; i++)
        site_free(&hashing.sites[i]);
    free(hashing.sites);
    json_decref(hashing.site_indices);
    buffer_free(&hashing.text);
    buffer_free(&hashing.size_classes);
    key_free(&hashing.key);
    roster_free(&roster);
    return hashes;
}

/* ---- Choosing ---- */

struct listed_peer {
    const char *name;
    const json_t *hashes;
    size_t held; /* these two count replicas */
    size_t listed;
};

struct selection {
    struct listed_peer peers[MOST_PEERS]; /* the nearest first */
    size_t count;
};

static void select_peer(struct selection *selection, json_t *hashes, const char *name)
{
    void *member = json_object_iter_at(hashes, name);
    bool is_new = member && selection->count < MOST_PEERS;
    for (size_t i = 0; is_new && i < selection->count; i++)
        is_new = strcmp(selection->peers[i].name, name) != 0;
    if (!is_new)
        return;
    const json_t *own = json_object_iter_value(member);
    size_t held = json_string_length(json_object_get(own, "replicas")) / FLEET_HASH_DIGITS;
    selection->peers[selection->count++] =
        (struct listed_peer){json_object_iter_key(member), own, held, 0};
}

/* Returns how many of them were chosen by their RTTs. The others only fill the room. */
static size_t select_peers(struct selection *selection, json_t *hashes,
                           struct transaction *transaction, const char *surrogate)
{
    struct texts nearest = db_nearest_peers(transaction, surrogate, MOST_PEERS);
    for (size_t i = 0; i < nearest.count; i++)
        select_peer(selection, hashes, nearest.items[i]);
    rows_free(nearest.items);
    size_t measured = selection->count;
    const char *name;
    json_t *unused;
    json_object_foreach (hashes, name, unused)
        if (strcmp(name, surrogate) != 0)
            select_peer(selection, hashes, name);
    return measured;
}

/* Equal shares, and then what some did not need goes to the nearest. Returns what is left. */
static size_t share_out(struct listed_peer *peers, size_t count, size_t budget)
{
    size_t left = budget;
    for (size_t i = 0; i < count; i++)
        left -= peers[i].listed = MIN(peers[i].held, budget / count);
    for (size_t i = 0; i < count; i++) {
        size_t more = MIN(peers[i].held - peers[i].listed, left);
        peers[i].listed += more;
        left -= more;
    }
    return left;
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(((const struct listed_peer *)a)->name, ((const struct listed_peer *)b)->name);
}

/* A peer's list has its most valuable replicas first. */
static void add_field(json_t *manifest, const char *key, size_t digits,
                      const struct selection *selection)
{
    json_t *field = json_object();
    for (size_t i = 0; i < selection->count; i++) {
        const struct listed_peer *peer = &selection->peers[i];
        if (peer->listed)
            json_object_set_new(
                field, peer->name,
                json_stringn_nocheck(field_text(peer->hashes, key), peer->listed * digits));
    }
    json_object_set_new(manifest, key, field);
}

/* The nearest peers come last, since a surrogate learns from themselves what they hold. */
void peer_replicas_add(json_t *manifest, json_t *hashes, struct transaction *transaction,
                       const char *surrogate)
{
    struct selection selection = {0};
    size_t measured = select_peers(&selection, hashes, transaction, surrogate);
    size_t followed = MIN(selection.count, FLEET_FOLLOWED_PEERS);
    size_t members = MAX(json_object_size(hashes), 1);
    size_t budget = MIN(MAX(BUDGET_OF_ALL / members, LEAST_BUDGET), MOST_BUDGET);
    budget = share_out(selection.peers + followed, selection.count - followed, budget);
    budget = share_out(selection.peers, followed, budget);

    qsort(selection.peers, selection.count, sizeof *selection.peers, compare_names);
    add_field(manifest, "replicas", FLEET_HASH_DIGITS, &selection);
    add_field(manifest, "replica_sizes", FLEET_CLASS_DIGITS, &selection);
    bool leaves_out = members > MOST_PEERS + 1 || (!budget && selection.count > followed);
    if (leaves_out && measured < selection.count / 2)
        json_object_set_new(manifest, "provisional", json_true());
}
