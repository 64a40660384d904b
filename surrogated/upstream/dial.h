/* Connects to whichever of a server's addresses answers first (RFC 8305). */
#pragma once

#include "surrogated/upstream/resolver.h"

struct dial;

/* It takes over `fd`. If that is -1, `cause` is the last errno. The dial is gone by then. */
typedef void dial_done(void *context, int fd, const struct address *address, int cause);

/* There is at least one address. It has no time limit. `done` is called on a later turn. */
struct dial *dial_start(const struct host_addresses *addresses, dial_done *done, void *context);
void dial_cancel(struct dial *dial);
