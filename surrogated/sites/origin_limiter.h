/*
 * What all loops know of one site's origins: how many requests are at them, who waits for a turn,
 * and which of them failed lately. It outlasts the site's definitions.
 */
#pragma once

#include "surrogated/runtime/loop.h"

struct gate;

/* Zeroed at first, and by gate_leave. It must not move meanwhile. */
struct gate_pass {
    struct waiter waiter;
    bool has_asked;
    bool is_admitted; /* under the gate's lock */
};

struct gate *gate_create(void);
void gate_free(struct gate *gate);

/* False if `limit` others are inside. `wake` is then posted when it is this one's turn. */
bool gate_enter(struct gate *gate, struct gate_pass *pass, int64_t limit, struct task *wake);

/* Whether inside, waiting, or neither. */
void gate_leave(struct gate *gate, struct gate_pass *pass);

/* The origin to ask first: the first of `count` that has not failed in the last seconds. */
size_t gate_first_origin(struct gate *gate, size_t count);
void gate_note_failure(struct gate *gate, size_t origin);
