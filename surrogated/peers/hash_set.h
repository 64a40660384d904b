/* A set of key hashes, in 11 to 22 bytes a member. A zeroed set is empty. It does no locking. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct hash_set {
    uint64_t *slots; /* 0 marks a free one, so the hash 0 is kept as 1 */
    size_t slot_count;
    size_t count;
};

/* Makes room for `count` members in all. */
void hash_set_reserve(struct hash_set *set, size_t count);

void hash_set_add(struct hash_set *set, uint64_t hash);
void hash_set_remove(struct hash_set *set, uint64_t hash);
bool hash_set_has(const struct hash_set *set, uint64_t hash);
void hash_set_free(struct hash_set *set);
