/* A call's outcome, as a response of libmicrohttpd. */
#pragma once

#include <microhttpd.h>

#include "controller/api/route.h"

/* Takes over the call's reply. */
enum MHD_Result response_send_success(struct MHD_Connection *connection, struct call *call,
                                      const struct route *route);

enum MHD_Result response_send_fault(struct MHD_Connection *connection, const char *path,
                                    const struct call *call);
