/*
 * A set of key hashes, each with a size class, in 11 to 22 bytes a member. The class takes the
 * place of a hash's top byte. A zeroed set is empty. It does no locking.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct hash_set {
    uint64_t *slots; /* 0 marks a free one */
    size_t slot_count;
    size_t count;
};

/* Makes room for `count` members in all. */
void hash_set_reserve(struct hash_set *set, size_t count);

/* The class is not 0. It replaces the one that a member had. */
void hash_set_add(struct hash_set *set, uint64_t hash, uint8_t size_class);
void hash_set_remove(struct hash_set *set, uint64_t hash);

/* The member's class, or 0 if it is none. */
uint8_t hash_set_find(const struct hash_set *set, uint64_t hash);
void hash_set_free(struct hash_set *set);
