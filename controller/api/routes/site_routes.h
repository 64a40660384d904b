/* The handlers and schemas of sites, their objects and the objects' holders. */
#pragma once

#include "controller/api/call.h"

call_handler site_routes_list, site_routes_get, site_routes_put, site_routes_patch,
    site_routes_delete;
call_handler site_routes_list_objects, site_routes_put_objects, site_routes_add_objects,
    site_routes_forget_objects;
call_handler site_routes_get_rules, site_routes_get_holders, site_routes_apply,
    site_routes_list_presets;

extern const struct schema_field site_schema[], site_rule_schema[], site_page_query[],
    site_page_schema[];
extern const struct schema_field apply_request_schema[], apply_receipt_schema[], outline_schema[];
extern const struct schema_field object_list_schema[], object_receipt_schema[];
extern const struct schema_field object_page_schema[], holders_query[], holders_schema[];
extern const struct schema_field preset_list_schema[];
