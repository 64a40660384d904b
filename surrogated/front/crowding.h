/* Which connections give way to new ones, so that no address can keep the others out. */
#pragma once

#include "surrogated/front/protocol.h"

/* A steady time before which none of these clients' connections can give way. */
int64_t crowding_first_chance(const struct connections *connections);

/* Closes the clients that have been idle for longest, if any may give way: a few, at a high limit.
 */
void crowding_displace(struct connections *connections);

/* For a new connection to the peer port or the admin port. It may close an older one. */
void crowding_admit_stranger(struct connection *connection);
