/* The OpenAPI 3.0 document, made from the route table. It leaves out the fleet protocol. */
#pragma once

#include "controller/api/route.h"

json_t *openapi_describe(const struct route *routes);
