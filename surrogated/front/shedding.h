/* Drops the clients that hold too much: the most stalled, from the address that holds most. */
#pragma once

#include "surrogated/front/connection.h"

/* On the worker's loop, before it has connections. It then runs when `shed` is posted. */
void shedding_init(struct connections *connections);

/* Every second or so. It does nothing while there is room. */
void shedding_run(struct connections *connections);
