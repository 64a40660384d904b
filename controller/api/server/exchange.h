/* One request and its reply, as libmicrohttpd's callbacks deliver them. */
#pragma once

#include <microhttpd.h>

#include "common/base/address.h"
#include "controller/api/server/body_room.h"
#include "controller/core/fleet.h"

/* The context of the callbacks: what one of the two daemons serves, and to whom. */
struct entrance {
    struct fleet *fleet;
    struct call_tally *tally;
    struct body_room *room;
    bool loopback_only;
};

enum MHD_Result exchange_on_request(void *context, struct MHD_Connection *connection,
                                    const char *path, const char *method, const char *version,
                                    const char *data, size_t *length, void **slot);
void exchange_on_completed(void *context, struct MHD_Connection *connection, void **slot,
                           enum MHD_RequestTerminationCode reason);
size_t exchange_on_unescape(void *context, struct MHD_Connection *connection, char *text);

struct address exchange_client_of(struct MHD_Connection *connection);
