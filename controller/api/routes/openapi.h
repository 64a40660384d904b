/* The OpenAPI 3.0 document, made from the route table. It leaves out the fleet protocol. */
#pragma once

#include "controller/api/call.h"

call_handler openapi_get;
