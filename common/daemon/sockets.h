/*
 * The listening sockets that a supervisor has passed down (socket activation). It keeps them open
 * between two runs, so that connections wait for the next run and are not refused.
 */
#pragma once

#include "common/base/address.h"

/* Once, before any thread starts. */
void sockets_inherit(void);

/*
 * The non-blocking descriptor of the one that takes this address's traffic, or -1 if none does. It
 * must stay open while a loop runs: epoll cannot be told to forget a socket that lives on
 * elsewhere. `type` is SOCK_STREAM or SOCK_DGRAM. One on [::] that takes IPv4 too stands for both
 * wildcards.
 */
int sockets_take(const struct address *address, int type);

/* The address of each stream socket in turn. False past the last. */
bool sockets_stream_address(size_t index, struct address *address);

/* Warns of each that was never taken. */
void sockets_warn_of_unused(void);
