/*
 * A JSON document that never changes, and that several threads read without a lock. Jansson's own
 * counts cannot do that: they do not order one thread's reads before another thread's free.
 *
 * A holder may put parts of the document into JSON of its own. It must release that JSON before it
 * releases its hold, so that only the last hold frees anything.
 */
#pragma once

#include <jansson.h>
#include <stdatomic.h>

struct shared_json {
    json_t *document;
    atomic_size_t holds;
};

/* Takes over the document, which may be NULL. The caller has the first hold. */
struct shared_json *shared_json_create(json_t *document);

/* Both take NULL. A hold needs the lock that guards the pointer, and a release does not. */
struct shared_json *shared_json_hold(struct shared_json *shared);
void shared_json_release(struct shared_json *shared);
