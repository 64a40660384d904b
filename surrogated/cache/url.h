/*
 * Which targets an origin could take for the same URL. Keys keep them apart, since it need not.
 * A purge takes them together, since to purge too much is the safe way.
 */
#pragma once

#include "common/plan/key.h"

enum url_reading {
    URL_AS_TYPED,
    URL_DECODED,  /* without escapes or doubled slashes; "\" is "/", and a space is "+" */
    URL_RESOLVED, /* also without dot segments and ";parameters" */
    URL_READING_COUNT
};

/* These append. A prefix may end inside a segment, so its last one is never resolved. */
void url_read(struct span target, enum url_reading reading, struct buffer *out);
void url_read_prefix(struct span prefix, enum url_reading reading, struct buffer *out);

/* True only if all readings are the same. */
bool url_is_plain(struct span target);

/*
 * The same for all targets of a site that resolve alike, in whatever order their query is. For most
 * keys without a host it is the key's own hash. The index stores it, so a change needs a migration.
 */
uint64_t url_hash(struct span site, struct span target);

/* What a key's text stands for. */
struct url_id {
    uint64_t hash; /* url_hash */
    uint32_t host; /* a hash of its host, without the port; 0 if it has none */
};

struct url_id url_identify(struct span key_text);
