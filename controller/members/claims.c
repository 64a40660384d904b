#include "controller/members/claims.h"

#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/protocol/fleet.h"
#include "controller/members/presence.h"
#include "controller/members/roster.h"

#define REMEMBERED_FOR (10 * MINUTE)

/* Stands for the boot id of a process that asks to join. No JSON has such a text. */
#define JOINING "\xff"

/* One report may have been on its way when its process was killed. A second shows that it lives. */
enum {
    RETURNS_OF_THE_LIVING = 2
};

/* One process's claim to a name. */
struct claim {
    struct table_link link; /* by the name alone */
    char *name;
    char *boot;
    char *address;   /* for peers; set when it is refused */
    int64_t arrival; /* its place among all claims */
    int64_t heard;   /* steady */
    bool holds;
    bool stopped; /* it has reported that it is down */
    bool refused; /* since it last held the name */
    int returns;  /* its reports as a running process since it last held the name */
};

static uint64_t hash_name(const char *name)
{
    return XXH3_64bits(name, strlen(name));
}

/* With a `boot` of NULL, the one that holds the name. */
static struct claim *find(struct fleet *fleet, const char *name, const char *boot)
{
    for (struct table_link *link = table_find(&fleet->claims, hash_name(name)); link;
         link = table_find_next(link)) {
        struct claim *claim = CONTAINER_OF(link, struct claim, link);
        if (strcmp(claim->name, name) == 0 &&
            (boot ? strcmp(claim->boot, boot) == 0 : claim->holds))
            return claim;
    }
    return NULL;
}

static struct claim *add(struct fleet *fleet, const char *name, const char *boot)
{
    struct claim *claim = memory_allocate(sizeof *claim);
    *claim = (struct claim){
        .name = memory_copy_text(name),
        .boot = memory_copy_text(boot),
        .arrival = ++fleet->last_claim,
        .heard = clock_steady(),
    };
    table_insert(&fleet->claims, &claim->link, hash_name(name));
    return claim;
}

void claims_restore(struct fleet *fleet, struct transaction *transaction)
{
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    pthread_mutex_lock(&fleet->lock);
    for (size_t i = 0; i < roster.count; i++)
        add(fleet, roster.members[i].name, roster.members[i].status->boot_id)->holds = true;
    pthread_mutex_unlock(&fleet->lock);
    roster_free(&roster);
}

/* Between a process that was heard before, and a holder that is still reporting. */
static enum claim_verdict contest(struct claim *claim, const struct claim *holder, bool running)
{
    if (claim->refused || claim->arrival > holder->arrival)
        return CLAIM_DUPLICATE;
    /* One that is shutting down may well overlap with its successor. */
    claim->returns += running;
    return claim->returns >= RETURNS_OF_THE_LIVING ? CLAIM_HOLDS : CLAIM_SUPERSEDED;
}

static void hand_over(struct claim *holder, struct claim *claim)
{
    if (holder)
        holder->holds = false;
    claim->holds = true;
    claim->refused = false;
    claim->returns = 0;
}

enum claim_verdict claims_judge(struct fleet *fleet, const char *name, const json_t *report,
                                struct fault *fault)
{
    const char *boot = field_text(report, "boot_id");
    enum member_state state = member_state_named(field_text(report, "state"));
    bool heard = presence_of(fleet, name) == PRESENCE_HEARD;

    pthread_mutex_lock(&fleet->lock);
    struct claim *holder = find(fleet, name, NULL);
    struct claim *claim = find(fleet, name, boot);
    enum claim_verdict verdict = CLAIM_HOLDS;
    if (!claim)
        claim = add(fleet, name, boot);
    else if (holder && holder != claim && heard && !holder->stopped)
        verdict = contest(claim, holder, state == MEMBER_UP);
    bool newly_refused = verdict == CLAIM_DUPLICATE && !claim->refused;
    claim->refused |= newly_refused;
    if (newly_refused) {
        free(claim->address);
        claim->address = memory_copy_text(field_text(report, "peer_address"));
    }
    claim->heard = clock_steady();
    claim->stopped = state == MEMBER_DOWN;
    if (verdict == CLAIM_HOLDS)
        hand_over(holder, claim);
    pthread_mutex_unlock(&fleet->lock);

    if (newly_refused)
        log_warning("two running surrogates are named %s; the later one, with the peer address %s, "
                    "is refused until it has a --name of its own or the other stops",
                    name, field_text(report, "peer_address"));
    if (verdict == CLAIM_DUPLICATE)
        fault_set(fault, FAULT_NAME_TAKEN,
                  "another running surrogate is named \"%s\"; give this one a --name of its own, "
                  "or stop the other",
                  name);
    return verdict;
}

void claims_note_join(struct fleet *fleet, const char *name, bool is_refused)
{
    pthread_mutex_lock(&fleet->lock);
    struct claim *claim = find(fleet, name, JOINING);
    if (!claim)
        claim = add(fleet, name, JOINING);
    claim->refused = is_refused;
    claim->heard = clock_steady();
    pthread_mutex_unlock(&fleet->lock);
}

json_t *claims_list_refused(struct fleet *fleet)
{
    json_t *refused = json_object();
    pthread_mutex_lock(&fleet->lock);
    table_each (link, &fleet->claims) {
        const struct claim *claim = CONTAINER_OF(link, struct claim, link);
        if (claim->refused && !claim->stopped && clock_steady() - claim->heard < FLEET_DOWN_AFTER)
            json_object_set_new(refused, claim->name,
                                json_string(claim->address ? claim->address : ""));
    }
    pthread_mutex_unlock(&fleet->lock);
    return refused;
}

static void release_claim(struct table_link *link)
{
    struct claim *claim = CONTAINER_OF(link, struct claim, link);
    free(claim->name);
    free(claim->boot);
    free(claim->address);
    free(claim);
}

void claims_expire(struct fleet *fleet)
{
    pthread_mutex_lock(&fleet->lock);
    int64_t now = clock_steady();
    table_each (link, &fleet->claims) {
        if (now - CONTAINER_OF(link, struct claim, link)->heard > REMEMBERED_FOR) {
            table_remove(&fleet->claims, link);
            release_claim(link);
        }
    }
    pthread_mutex_unlock(&fleet->lock);
}

void claims_free(struct fleet *fleet)
{
    table_free(&fleet->claims, release_claim);
}
