/* The numbered changes to the set of keys that this surrogate holds. Peers follow them. */
#pragma once

#include "common/base/buffer.h"
#include "surrogated/runtime/loop.h"

struct holdings;

/* A key has the size class of its largest variant, or this one if it is not held. */
enum {
    HOLDING_NONE = 0
};

struct holding_change {
    uint64_t hash;
    uint8_t size_class;
};

/* A place in the changes: `next` numbers the first that is yet to be seen. */
struct holdings_cursor {
    uint64_t epoch; /* differs with each start of the process, and is never 0 */
    uint64_t next;
};

enum holdings_answer {
    HOLDINGS_CHANGED,
    HOLDINGS_UNCHANGED,
    HOLDINGS_LOST, /* the cursor is of another epoch or too far behind: take a snapshot */
};

/* The store's capacity decides how many changes it remembers. */
struct holdings *holdings_create(int64_t capacity);
void holdings_free(struct holdings *holdings);

void holdings_record(struct holdings *holdings, uint64_t hash, uint8_t size_class);
struct holdings_cursor holdings_now(struct holdings *holdings);

/*
 * Appends the changes after `cursor`, as struct holding_change, and moves it on. If there are none,
 * `wake` is posted at the next, unless holdings_stop_waiting comes first.
 */
enum holdings_answer holdings_read(struct holdings *holdings, struct holdings_cursor *cursor,
                                   struct buffer *changes, struct waiter *waiter,
                                   struct task *wake);
void holdings_stop_waiting(struct holdings *holdings, struct waiter *waiter);
