/* The handlers and schemas of tokens, the audit log and backups. */
#pragma once

#include "controller/api/route.h"

call_handler trust_routes_list_audit, trust_routes_post_backup;
call_handler trust_routes_list_tokens, trust_routes_post_token, trust_routes_delete_token;

extern const struct schema_field token_request_schema[], token_receipt_schema[];
extern const struct schema_field token_page_schema[], audit_page_schema[];

/* Tells the caller of its token, and which of `routes` it may call. */
extern const struct schema_field whoami_schema[];
bool trust_routes_reply_whoami(struct call *call, const struct route *routes);
