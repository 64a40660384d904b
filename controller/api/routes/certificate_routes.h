/* The handlers and schemas of the sites' certificates. */
#pragma once

#include "controller/api/call.h"

call_handler certificate_routes_get, certificate_routes_put, certificate_routes_delete;
call_handler certificate_routes_get_acme, certificate_routes_renew;

extern const struct schema_field certificate_request_schema[], certificate_schema[];
extern const struct schema_field acme_schema[], renewal_schema[];
