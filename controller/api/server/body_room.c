#include "controller/api/server/body_room.h"

#include <stdatomic.h>

#include "common/base/units.h"

#define LARGE_ROOM (128 * MIB) /* two of the largest lists, or eight of the largest reports */
#define SMALL_ROOM (32 * MIB)
#define UNKNOWN_ROOM (4 * MIB)

/* Polls and most other calls always pass. The limit on connections bounds those. */
#define LARGEST_UNCOUNTED (4 * KIB)

static _Atomic size_t *use_of(const struct body_claim *claim)
{
    if (claim->role == ROLE_ADMIN)
        return &claim->room->admin;
    if (claim->role == ROLE_SURROGATE)
        return &claim->room->surrogate;
    if (claim->role == ROLE_ANYONE)
        return &claim->room->unknown;
    if (claim->role == ROLE_READ)
        return &claim->room->read;
    if (claim->role == ROLE_EDIT)
        return &claim->room->edit;
    return claim->role == ROLE_PURGE ? &claim->room->purge : &claim->room->join;
}

static size_t limit_of(enum role role)
{
    if (role == ROLE_ANYONE)
        return UNKNOWN_ROOM;
    return role & (ROLE_ADMIN | ROLE_SURROGATE) ? LARGE_ROOM : SMALL_ROOM;
}

bool body_claim_raise(struct body_claim *claim, size_t size, struct fault *fault)
{
    if (size <= LARGEST_UNCOUNTED || size <= claim->size)
        return true;
    size_t limit = limit_of(claim->role);
    size_t more = size - claim->size;
    _Atomic size_t *use = use_of(claim);
    size_t used = atomic_load(use);
    do {
        if (used + more > limit)
            return REFUSE(fault, FAULT_BUSY,
                          "the bodies of the calls under way would pass %s, which is the limit for "
                          "the role %s; ask again when one is done",
                          units_format_size((int64_t)limit).text, role_name(claim->role));
    } while (!atomic_compare_exchange_weak(use, &used, used + more));
    claim->size = size;
    return true;
}

void body_claim_release(struct body_claim *claim)
{
    if (claim->size)
        atomic_fetch_sub(use_of(claim), claim->size);
    claim->size = 0;
}
