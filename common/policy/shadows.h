/*
 * Chooses rp-adaptive's horizon h. One small cache without bodies runs for each candidate, on the
 * same sample of the keys, and the one with the most hits lately has its way.
 */
#pragma once

#include "common/policy/policy.h"

struct shadows *shadows_create(enum policy_objective objective);
void shadows_destroy(struct shadows *shadows);

/* Counts a request. `held` is how many objects the real cache has. */
void shadows_request(struct shadows *shadows, uint64_t key, size_t held);

/* Tells the size of an object that was asked for, and the real cache's unpinned capacity. */
void shadows_fill(struct shadows *shadows, uint64_t key, int64_t size, int64_t capacity);

int shadows_horizon(const struct shadows *shadows);

/* Takes this horizon until another does better. It ignores one that is no candidate. */
void shadows_prefer(struct shadows *shadows, int64_t horizon);
