/* The handlers and schemas of automatic certificates. */
#pragma once

#include "controller/api/call.h"

call_handler acme_routes_get_site, acme_routes_renew, acme_routes_get_account,
    acme_routes_replace_key;

extern const struct schema_field acme_schema[], renewal_schema[], acme_account_schema[];
