/*
 * One budget for the memory that clients can hold: heads, buffers, bodies that they have yet to
 * read, and the fills that they have started. It is counted by connection, by address and in all.
 * This only counts. As the room shrinks, those who hold memory ask it how to behave:
 *
 *   tight ──► read and write in small steps     over ──► store nothing     exhausted ──► be dropped
 *
 * Each step begins with the addresses that hold most. Any thread may call it, and nothing locks.
 */
#pragma once

#include "common/base/address.h"

struct budget;

/* One connection's. The fills that it has started keep it, and may outlast the connection. */
struct budget_account;

struct budget *budget_create(int64_t limit);
void budget_free(struct budget *budget);
void budget_set_limit(struct budget *budget, int64_t limit);
int64_t budget_limit(const struct budget *budget);
int64_t budget_used(const struct budget *budget);

/* What the address that holds most does. */
int64_t budget_largest_share(const struct budget *budget);

struct budget_account *budget_open(struct budget *budget, const struct address *client);
void budget_close(struct budget_account *account);

/* These five take NULL too, which stands for the surrogate's own work and is never short. */
struct budget_account *budget_retain(struct budget_account *account);
void budget_release(struct budget_account *account);
void budget_charge(struct budget_account *account, int64_t change);
bool budget_is_tight(const struct budget_account *account);
bool budget_is_over(const struct budget_account *account);

/* What counts of this account, and of all that share its address. */
int64_t budget_held(const struct budget_account *account);
int64_t budget_share(const struct budget_account *account);

/* A hash of the address. An IPv6 client is its /64. */
uint64_t budget_client(const struct budget_account *account);
