/*
 * One request and its reply, as libmicrohttpd's callbacks deliver them. The callbacks run on a
 * loop, and hand whatever may wait to a lane.
 */
#pragma once

#include <microhttpd.h>

#include "controller/api/server/body_room.h"
#include "controller/api/server/lanes.h"

/* The context of the callbacks: what a loop serves, and to whom. */
struct entrance {
    struct fleet *fleet;
    struct call_tally *tally;
    struct body_room *room;
    struct lanes *lanes;
    bool loopback_only;
    atomic_bool is_closing; /* no further call goes to a lane, or begins there */
};

enum MHD_Result exchange_on_request(void *context, struct MHD_Connection *connection,
                                    const char *path, const char *method, const char *version,
                                    const char *data, size_t *length, void **slot);
void exchange_on_completed(void *context, struct MHD_Connection *connection, void **slot,
                           enum MHD_RequestTerminationCode reason);
size_t exchange_on_unescape(void *context, struct MHD_Connection *connection, char *text);
