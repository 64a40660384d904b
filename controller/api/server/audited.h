/* Runs a route's handler, and keeps the audit log as the table of routes says. */
#pragma once

#include "controller/api/route.h"

/* A call whose record cannot be written is not run. */
bool audited_run(struct call *call, const struct route *route);

/* Records a call that failed, if it was its caller's rights that stopped it. */
void audited_refusal(struct call *call, const struct route *route);
