/* The checks and readers of single values that the table in rule_keys.c names. */
#pragma once

#include "common/site/rule.h"

extern const struct site_key rule_status_ttl_value, rule_error_page_value;
extern const struct site_key rule_cache_key_keys[], rule_respond_keys[], rule_cors_keys[],
    rule_rate_limit_keys[];

typedef bool rule_value_check(const char *text, struct error *error);
rule_value_check rule_check_cached_status, rule_check_error_status, rule_check_name_pattern,
    rule_check_request_header, rule_check_reply_header, rule_check_signing_key, rule_check_user;

typedef bool rule_value_parser(void *place, const char *text, struct error *error);
rule_value_parser rule_parse_header_edit, rule_parse_set_cookie, rule_parse_rewrite,
    rule_parse_index, rule_parse_fallback, rule_parse_redirect;

typedef bool rule_value_reader(void *place, const json_t *value, struct error *error);
rule_value_reader rule_read_deny, rule_read_redirect_status, rule_read_rate_limit, rule_read_size;

typedef void rule_value_release(void *place);
rule_value_release rule_free_header_edit, rule_free_template, rule_free_text, rule_free_rate_limits;

bool rule_finish_cors(void *place, struct error *error);
