#include "surrogated/runtime/budget.h"

#include <stdlib.h>
#include <sys/param.h>
#include <sys/random.h>
#include <xxhash.h>

#include "common/base/memory.h"
#include "common/base/units.h"
#include "surrogated/runtime/references.h"

/* An open connection has this much for itself, as for one small request. Their number is bounded.
 */
#define OWN_ALLOWANCE (8 * KIB)

enum {
    SHARES = 4096,
    TIGHT_SHARE_OF_ROOM = 128
};

struct budget {
    _Atomic int64_t limit;
    uint64_t seed; /* so that nobody can choose whom to share with */
    _Atomic int64_t used;
    _Atomic int64_t shares[SHARES]; /* by a hash of the address */
};

struct budget_account {
    struct references references;
    struct budget *budget;
    uint64_t address_hash;
    _Atomic int64_t balance; /* less the allowance, while it is open; only what is above 0 counts */
};

struct budget *budget_create(int64_t limit)
{
    struct budget *budget = memory_resident(sizeof *budget);
    budget->limit = limit;
    if (getrandom(&budget->seed, sizeof budget->seed, GRND_NONBLOCK) < 0)
        budget->seed = (uintptr_t)budget;
    return budget;
}

void budget_free(struct budget *budget)
{
    assert(budget->used == 0);
    free(budget);
}

void budget_set_limit(struct budget *budget, int64_t limit)
{
    budget->limit = limit;
}

int64_t budget_limit(const struct budget *budget)
{
    return budget->limit;
}

int64_t budget_used(const struct budget *budget)
{
    return budget->used;
}

int64_t budget_largest_share(const struct budget *budget)
{
    int64_t largest = 0;
    for (size_t i = 0; i < SHARES; i++)
        largest = MAX(largest, budget->shares[i]);
    return largest;
}

struct budget_account *budget_open(struct budget *budget, const struct address *client)
{
    struct budget_account *account = memory_allocate(sizeof *account);
    *account = (struct budget_account){
        .budget = budget,
        .address_hash = client->any.sa_family == AF_INET6
                            ? XXH3_64bits_withSeed(&client->v6.sin6_addr, 8, budget->seed)
                            : XXH3_64bits_withSeed(&client->v4.sin_addr, 4, budget->seed),
        .balance = -OWN_ALLOWANCE,
    };
    return account;
}

void budget_close(struct budget_account *account)
{
    if (account->references.others)
        budget_charge(account, OWN_ALLOWANCE);
    budget_release(account);
}

struct budget_account *budget_retain(struct budget_account *account)
{
    if (account)
        references_add(&account->references);
    return account;
}

void budget_release(struct budget_account *account)
{
    if (account && references_drop(&account->references))
        free(account);
}

static _Atomic int64_t *share_of(const struct budget_account *account)
{
    return &account->budget->shares[account->address_hash % SHARES];
}

void budget_charge(struct budget_account *account, int64_t change)
{
    if (!account)
        return;
    int64_t before = atomic_fetch_add_explicit(&account->balance, change, memory_order_relaxed);
    int64_t counted = MAX(before + change, 0) - MAX(before, 0);
    if (!counted)
        return;
    atomic_fetch_add_explicit(share_of(account), counted, memory_order_relaxed);
    atomic_fetch_add_explicit(&account->budget->used, counted, memory_order_relaxed);
}

/* Whether less than a part of the budget is left, and the address holds more than a part of that.
 */
static bool is_large_for_room(const struct budget_account *account, int part_left, int part_held)
{
    if (!account)
        return false;
    int64_t limit = account->budget->limit;
    int64_t room = limit - account->budget->used;
    return room<limit / part_left && * share_of(account)> MAX(room, 0) / part_held;
}

bool budget_is_tight(const struct budget_account *account)
{
    return is_large_for_room(account, 2, TIGHT_SHARE_OF_ROOM);
}

bool budget_is_over(const struct budget_account *account)
{
    return is_large_for_room(account, 4, 1);
}

int64_t budget_held(const struct budget_account *account)
{
    int64_t balance = account->balance;
    return MAX(balance, 0);
}

int64_t budget_share(const struct budget_account *account)
{
    return *share_of(account);
}

uint64_t budget_client(const struct budget_account *account)
{
    return account->address_hash;
}
