/*
 * The padding of a ping's reply, which takes a new connection to a peer through TCP's slow start.
 * That is of use only if the sender then keeps the window while the connection is idle.
 */
#pragma once

#include <stdint.h>

#include "common/base/units.h"

#define PADDING_MOST MIB

/* How many bytes to ask a peer for. 0 if it is so near that slow start costs little. */
int64_t padding_for(int64_t rtt);

/* How many of the bytes that a peer asks for are sent. 0 if this host would forget the window. */
int64_t padding_grant(int64_t asked);

/* For the peer port's listeners: chooses BBR, which keeps the window, if the kernel allows that. */
void padding_prepare_socket(int fd);
