/* Bytes that never change, so that many replies can be sent from one copy, by any thread. */
#pragma once

#include <stdatomic.h>

#include "common/base/buffer.h"

struct shared_text {
    struct buffer bytes;
    atomic_size_t holds;
};

/* Takes over the bytes, and leaves the buffer empty. The caller has the first hold. */
struct shared_text *shared_text_create(struct buffer *bytes);

/* Both take NULL. A hold needs the lock that guards the pointer, and a release does not. */
struct shared_text *shared_text_hold(struct shared_text *shared);
void shared_text_release(struct shared_text *shared);
