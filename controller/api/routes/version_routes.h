/* The handlers and schemas of a site's versions, and of its conditional writes. */
#pragma once

#include "controller/api/call.h"
#include "controller/sites/sites.h"

call_handler version_routes_list, version_routes_diff, version_routes_rollback;

extern const struct schema_field version_query[], version_list_schema[];
extern const struct schema_field diff_query[], diff_schema[], change_schema[], rollback_schema[];
extern const struct schema_field precondition_headers[], version_headers[];

/* Who writes the call's site, and on what condition. It points into the call. */
struct site_write version_routes_write_of(const struct call *call);

/* Replies with the site as call_reply does, and gives its version in headers and the audit log. */
bool version_routes_reply(struct call *call, json_t *site, const struct site_receipt *receipt);
