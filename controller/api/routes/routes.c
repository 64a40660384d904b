#include "controller/api/routes/routes.h"

#include "common/base/buffer.h"
#include "common/daemon/metrics.h"
#include "common/protocol/fleet.h"
#include "controller/api/routes/account_routes.h"
#include "controller/api/routes/acme_routes.h"
#include "controller/api/routes/algorithm_routes.h"
#include "controller/api/routes/ca_routes.h"
#include "controller/api/routes/certificate_routes.h"
#include "controller/api/routes/dashboard_routes.h"
#include "controller/api/routes/fleet_routes.h"
#include "controller/api/routes/health_routes.h"
#include "controller/api/routes/insight_routes.h"
#include "controller/api/routes/log_routes.h"
#include "controller/api/routes/openapi.h"
#include "controller/api/routes/pin_routes.h"
#include "controller/api/routes/placement_routes.h"
#include "controller/api/routes/prefetch_routes.h"
#include "controller/api/routes/preview_routes.h"
#include "controller/api/routes/purge_routes.h"
#include "controller/api/routes/routing_routes.h"
#include "controller/api/routes/site_routes.h"
#include "controller/api/routes/surrogate_routes.h"
#include "controller/api/routes/trust_routes.h"
#include "controller/api/routes/version_routes.h"

#define LARGEST_OBJECT_LIST (64 * MIB)

static const struct schema_field name_segment = {"name", SCHEMA_TEXT, SCHEMA_REQUIRED,
                                                 .check = fleet_check_name};

static bool get_openapi(struct call *call)
{
    return call_reply(call, openapi_describe(routes));
}

static bool get_whoami(struct call *call)
{
    return trust_routes_reply_whoami(call, routes);
}

const struct route routes[] = {
    {"GET", "/healthz", health_routes_get_alive, "getHealth", "Whether the controller is running",
     .reply = health_schema, .is_on_standby = true, .roles = ROLE_ANYONE, .lane = LANE_NONE},
    {"GET", "/readyz", health_routes_get_ready, "getReadiness", "Whether it can take changes",
     .reply = health_schema, .roles = ROLE_ANYONE, .lane = LANE_NONE},
    {"GET", "/metrics", health_routes_get_metrics, "getMetrics",
     "Prometheus metrics; from loopback they need no token", .reply_type = METRICS_TYPE,
     .roles = ROLE_READ, .is_open_locally = true, .is_on_standby = true},
    {"GET", "/", dashboard_routes_get_page, "getDashboard", "The dashboard",
     .reply_type = "text/html", .is_on_standby = true, .roles = ROLE_ANYONE, .lane = LANE_NONE},
    {"GET", "/dashboard/{file}", dashboard_routes_get_file, "getDashboardFile",
     "One of the dashboard's files", &dashboard_segment, .segment_has_slashes = true,
     .reply_type = "*/*", .is_on_standby = true, .roles = ROLE_ANYONE, .lane = LANE_NONE},
    {"GET", "/ca.pem", ca_routes_get_certificate, "getAuthority",
     "The certificate of the fleet's authority", .query = ca_certificate_query,
     .reply_type = "application/x-pem-file", .is_on_standby = true, .roles = ROLE_ANYONE,
     .lane = LANE_NONE},
    {"GET", API_PREFIX "/openapi.json", get_openapi, "getOpenApi", .summary = "This document",
     .roles = ROLE_READ, .tenants = TENANTS_ALIKE},

    {"GET", API_PREFIX "/status", insight_routes_get_status, "getStatus",
     "Show the fleet at a glance", .reply = status_schema, .roles = ROLE_READ,
     .tenants = TENANTS_BY_HANDLER},
    {"GET", API_PREFIX "/top", insight_routes_get_top, "listTopObjects",
     "List the objects that were requested most of late", .query = top_query, .reply = top_schema,
     .roles = ROLE_READ, .tenants = TENANTS_BY_HANDLER},
    {"GET", API_PREFIX "/top-clients", log_routes_get_top_clients, "listTopClients",
     "List the clients that made the most of the recent requests", .query = top_clients_query,
     .reply = top_clients_schema, .roles = ROLE_READ, .tenants = TENANTS_BY_HANDLER},
    {"GET", API_PREFIX "/logs", log_routes_search, "searchLogs",
     "Search the recent requests of all surrogates", .query = logs_query, .reply = logs_schema,
     .roles = ROLE_READ, .tenants = TENANTS_BY_HANDLER},
    {"GET", API_PREFIX "/explain", insight_routes_explain, "explainUrl",
     "Tell how each surrogate would serve a URL, and why", .query = explain_query,
     .reply = explain_schema, .roles = ROLE_READ, .tenants = TENANTS_BY_HANDLER},

    {"GET", API_PREFIX "/sites", site_routes_list, "listSites", "List the sites",
     .query = site_page_query, .reply = site_page_schema, .roles = ROLE_READ,
     .tenants = TENANTS_BY_HANDLER},
    {"GET", API_PREFIX "/sites/{name}", site_routes_get, "getSite", "Show a site", &name_segment,
     .query = version_query, .reply = site_schema, .reply_headers = version_headers,
     .roles = ROLE_READ, .tenants = TENANTS_BY_SEGMENT},
    {"PUT", API_PREFIX "/sites/{name}", site_routes_put, "putSite", "Add or replace a site",
     &name_segment, .body = site_schema, .reply = site_schema, .headers = precondition_headers,
     .reply_headers = version_headers, .body_limit = SITES_LARGEST, .handler_checks_body = true,
     .roles = ROLE_EDIT, .tenants = TENANTS_BY_SEGMENT},
    {"PATCH", API_PREFIX "/sites/{name}", site_routes_patch, "patchSite",
     "Change some keys of a site, by a JSON merge patch", &name_segment, .body = site_schema,
     .reply = site_schema, .headers = precondition_headers, .reply_headers = version_headers,
     .body_limit = SITES_LARGEST, .handler_checks_body = true, .roles = ROLE_EDIT,
     .tenants = TENANTS_BY_SEGMENT},
    {"DELETE", API_PREFIX "/sites/{name}", site_routes_delete, "deleteSite",
     "Delete a site, and purge it", &name_segment, .headers = precondition_headers, .status = 204},
    {"GET", API_PREFIX "/sites/{name}/rules", site_routes_get_rules, "getSiteRules",
     "Show a site's pools and rules in plain words", &name_segment, .reply = outline_schema,
     .roles = ROLE_READ, .tenants = TENANTS_BY_SEGMENT},
    {"POST", API_PREFIX "/sites/{name}/preview", preview_routes_post, "previewSite",
     "Check a site, and try a request against it, without storing it", &name_segment,
     .body = preview_request_schema, .reply = preview_schema, .headers = precondition_headers,
     .body_limit = SITES_LARGEST + MIB, .handler_checks_body = true, .changes_nothing = true,
     .roles = ROLE_EDIT, .tenants = TENANTS_BY_SEGMENT},
    {"GET", API_PREFIX "/presets", site_routes_list_presets, "listPresets",
     "List the presets, with their rules in plain words", .reply = preset_list_schema,
     .roles = ROLE_READ, .tenants = TENANTS_ALIKE},
    {"GET", API_PREFIX "/sites/{name}/versions", version_routes_list, "listSiteVersions",
     "List a site's versions, the newest first", &name_segment, .reply = version_list_schema,
     .roles = ROLE_READ, .tenants = TENANTS_BY_SEGMENT},
    {"GET", API_PREFIX "/sites/{name}/diff", version_routes_diff, "diffSiteVersions",
     "Show what differs between two versions of a site", &name_segment, .query = diff_query,
     .reply = diff_schema, .roles = ROLE_READ, .tenants = TENANTS_BY_SEGMENT},
    {"POST", API_PREFIX "/sites/{name}/rollback", version_routes_rollback, "rollBackSite",
     "Store an earlier version of a site again", &name_segment, .body = rollback_schema,
     .reply = site_schema, .headers = precondition_headers, .reply_headers = version_headers,
     .roles = ROLE_EDIT, .tenants = TENANTS_BY_SEGMENT},
    {"POST", API_PREFIX "/apply", site_routes_apply, "applySites",
     "Add, replace and delete many sites, all or none", .body = apply_request_schema,
     .reply = apply_receipt_schema, .body_limit = 4 * SITES_LARGEST, .handler_checks_body = true,
     .roles = ROLE_EDIT, .tenants = TENANTS_BY_HANDLER},
    {"GET", API_PREFIX "/sites/{name}/objects", site_routes_list_objects, "listObjects",
     "List a site's listed and observed objects", &name_segment, .query = call_search_query,
     .reply = object_page_schema, .roles = ROLE_READ, .tenants = TENANTS_BY_SEGMENT},
    {"PUT", API_PREFIX "/sites/{name}/objects", site_routes_put_objects, "putObjects",
     "Replace a site's list of objects", &name_segment, .body = object_list_schema,
     .reply = object_receipt_schema, .body_limit = LARGEST_OBJECT_LIST, .roles = ROLE_EDIT,
     .tenants = TENANTS_BY_SEGMENT},
    {"POST", API_PREFIX "/sites/{name}/objects", site_routes_add_objects, "addObjects",
     "Add to a site's list of objects", &name_segment, .body = object_list_schema,
     .reply = object_receipt_schema, .body_limit = LARGEST_OBJECT_LIST, .roles = ROLE_EDIT,
     .tenants = TENANTS_BY_SEGMENT},
    {"DELETE", API_PREFIX "/sites/{name}/objects", site_routes_forget_objects, "forgetObjects",
     "Forget a site's observed objects and demand", &name_segment, .status = 204,
     .roles = ROLE_EDIT, .tenants = TENANTS_BY_SEGMENT},
    {"GET", API_PREFIX "/sites/{name}/holders", site_routes_get_holders, "getHolders",
     "Find the surrogates that hold an object", &name_segment, .query = holders_query,
     .reply = holders_schema, .roles = ROLE_READ, .tenants = TENANTS_BY_SEGMENT},
    {"GET", API_PREFIX "/sites/{name}/pins", pin_routes_list, "listPins",
     "List a site's pins, and who holds them", &name_segment, .query = call_search_query,
     .reply = pin_page_schema, .roles = ROLE_READ, .tenants = TENANTS_BY_SEGMENT},
    {"POST", API_PREFIX "/sites/{name}/pins", pin_routes_post, "addPins",
     "Pin objects to all surrogates, or to named ones", &name_segment, .body = pin_request_schema,
     .reply = pin_receipt_schema, .body_limit = LARGEST_OBJECT_LIST, .roles = ROLE_EDIT,
     .tenants = TENANTS_BY_SEGMENT},
    {"DELETE", API_PREFIX "/sites/{name}/pins", pin_routes_delete, "deletePin",
     "Remove an object's pin from every surrogate", &name_segment, .query = pin_query,
     .status = 204, .roles = ROLE_EDIT, .tenants = TENANTS_BY_SEGMENT},
    {"GET", API_PREFIX "/sites/{name}/certificate", certificate_routes_get, "getCertificate",
     "Show a site's certificate, without its key", &name_segment, .reply = certificate_schema,
     .roles = ROLE_READ, .tenants = TENANTS_BY_SEGMENT},
    {"PUT", API_PREFIX "/sites/{name}/certificate", certificate_routes_put, "putCertificate",
     "Give every surrogate a site's certificate", &name_segment, .body = certificate_request_schema,
     .reply = certificate_schema, .roles = ROLE_EDIT, .tenants = TENANTS_BY_SEGMENT},
    {"DELETE", API_PREFIX "/sites/{name}/certificate", certificate_routes_delete,
     "deleteCertificate", "Delete a site's uploaded certificate", &name_segment, .status = 204,
     .roles = ROLE_EDIT, .tenants = TENANTS_BY_SEGMENT},
    {"GET", API_PREFIX "/sites/{name}/acme", acme_routes_get_site, "getAcme",
     "Show how each host of a site stands with ACME", &name_segment, .reply = acme_schema,
     .roles = ROLE_READ, .tenants = TENANTS_BY_SEGMENT},
    {"POST", API_PREFIX "/sites/{name}/acme/renew", acme_routes_renew, "renewCertificates",
     "Try a site's failed hosts again now", &name_segment, .body = renewal_schema,
     .reply = acme_schema, .status = 202, .roles = ROLE_EDIT, .tenants = TENANTS_BY_SEGMENT},
    {"GET", API_PREFIX "/acme", acme_routes_get_account, "getAcmeAccount",
     "Show the account at the certificate authority", .reply = acme_account_schema,
     .roles = ROLE_READ},
    {"POST", API_PREFIX "/acme/replace-key", acme_routes_replace_key, "replaceAcmeKey",
     "Give that account a new key", .reply = acme_account_schema, .status = 202},

    {"GET", API_PREFIX "/surrogates", surrogate_routes_list, "listSurrogates",
     "List the surrogates", .query = call_search_query, .reply = surrogate_page_schema,
     .roles = ROLE_READ},
    {"GET", API_PREFIX "/surrogates/{name}", surrogate_routes_get, "getSurrogate",
     "Show a surrogate", &name_segment, .reply = surrogate_schema, .roles = ROLE_READ},
    {"DELETE", API_PREFIX "/surrogates/{name}", surrogate_routes_delete, "deleteSurrogate",
     "Remove a surrogate, and shut it out", &name_segment, .status = 204},
    {"POST", API_PREFIX "/surrogates/{name}/drain", surrogate_routes_drain, "drainSurrogate",
     "Drain a surrogate", &name_segment, .status = 204},
    {"DELETE", API_PREFIX "/surrogates/{name}/drain", surrogate_routes_undrain, "undrainSurrogate",
     "End a surrogate's drain", &name_segment, .status = 204},
    {"GET", API_PREFIX "/routing", routing_routes_get, "getRouting", "Show how clients are routed",
     .reply = routing_schema, .roles = ROLE_READ},
    {"PUT", API_PREFIX "/routing", routing_routes_put, "putRouting", "Set how clients are routed",
     .body = routing_schema, .reply = routing_schema, .body_limit = 16 * MIB,
     .handler_checks_body = true},
    {"GET", API_PREFIX "/rtt", surrogate_routes_get_rtt, "getRtt",
     "Show the measured round-trip times", .query = rtt_query, .reply = rtt_schema,
     .roles = ROLE_READ},

    {"GET", API_PREFIX "/accounts", account_routes_get, "getAccounts",
     "Show traffic and ratios by surrogate, site or time; by default this month's",
     .query = accounts_query, .reply = accounts_schema, .roles = ROLE_READ,
     .tenants = TENANTS_BY_HANDLER},
    {"GET", API_PREFIX "/pricing", account_routes_get_pricing, "getPricing", "Show the prices",
     .reply = pricing_schema, .roles = ROLE_READ},
    {"PUT", API_PREFIX "/pricing", account_routes_put_pricing, "putPricing", "Set the prices",
     .body = pricing_schema, .reply = pricing_schema, .body_limit = 16 * MIB},
    {"GET", API_PREFIX "/statements", account_routes_get_statements, "listStatements",
     "Give each site's statement for a period; by default this month", .query = statements_query,
     .reply = statements_schema, .roles = ROLE_READ, .tenants = TENANTS_BY_HANDLER},
    {"GET", API_PREFIX "/statements.csv", account_routes_get_statements_csv, "listStatementsAsCsv",
     "The statements as CSV", .query = statements_csv_query,
     .reply_type = "text/csv; charset=utf-8", .roles = ROLE_READ, .tenants = TENANTS_BY_HANDLER},
    {"GET", API_PREFIX "/utility", account_routes_get_utility, "getUtility",
     "Show the utility of the CDN and of each surrogate", .query = period_query,
     .reply = utility_schema, .roles = ROLE_READ, .tenants = TENANTS_BY_HANDLER},

    {"GET", API_PREFIX "/algorithm", algorithm_routes_get, "getAlgorithm",
     "Show which algorithm the controller places with", .reply = algorithm_schema,
     .roles = ROLE_READ},
    {"PUT", API_PREFIX "/algorithm", algorithm_routes_put, "putAlgorithm",
     "Choose that algorithm, in place of the flag's", .body = algorithm_request_schema,
     .reply = algorithm_schema},
    {"DELETE", API_PREFIX "/algorithm", algorithm_routes_delete, "deleteAlgorithm",
     "Go back to the flag's algorithm", .status = 204},
    {"GET", API_PREFIX "/placements", placement_routes_list, "listPlacements",
     "List the placements, the newest first", .query = call_page_query,
     .reply = placement_page_schema, .roles = ROLE_READ},
    {"POST", API_PREFIX "/placements", placement_routes_post, "createPlacement",
     "Compute a placement and push it", .body = placement_request_schema,
     .reply = placement_receipt_schema, .status = 202},
    {"GET", API_PREFIX "/placements/{id}", placement_routes_get, "getPlacement",
     "Show a placement and its push", &placement_segment, .reply = placement_schema,
     .roles = ROLE_READ},
    {"GET", API_PREFIX "/placements/{id}/objects", placement_routes_list_objects,
     "listPlacedObjects", "List which objects go where", &placement_segment,
     .query = placed_page_query, .reply = placed_page_schema, .roles = ROLE_READ},

    {"GET", API_PREFIX "/prefetches", prefetch_routes_list, "listPrefetches",
     "List the prefetches, the newest first", .query = call_search_query,
     .reply = prefetch_page_schema, .roles = ROLE_READ, .tenants = TENANTS_BY_HANDLER},
    {"POST", API_PREFIX "/prefetches", prefetch_routes_post, "createPrefetch",
     "Have surrogates fetch a list of URLs, or those of a sitemap", .body = prefetch_request_schema,
     .reply = prefetch_receipt_schema, .status = 202, .body_limit = LARGEST_OBJECT_LIST,
     .roles = ROLE_EDIT, .tenants = TENANTS_BY_HANDLER},
    {"GET", API_PREFIX "/prefetches/{id}", prefetch_routes_get, "getPrefetch",
     "Show a prefetch's progress and failures", &prefetch_segment, .reply = prefetch_schema,
     .roles = ROLE_READ, .tenants = TENANTS_BY_HANDLER},
    {"DELETE", API_PREFIX "/prefetches/{id}", prefetch_routes_delete, "cancelPrefetch",
     "Cancel a prefetch", &prefetch_segment, .status = 204, .roles = ROLE_EDIT,
     .tenants = TENANTS_BY_HANDLER},

    {"GET", API_PREFIX "/purges", purge_routes_list, "listPurges",
     "List the purges, the newest first", .query = call_search_query, .reply = purge_page_schema,
     .roles = ROLE_READ | ROLE_PURGE, .tenants = TENANTS_BY_HANDLER},
    {"POST", API_PREFIX "/purges", purge_routes_post, "createPurge", "Purge by path, prefix or tag",
     .body = purge_request_schema, .reply = purge_receipt_schema, .status = 202,
     .has_dry_run = true, .roles = ROLE_EDIT | ROLE_PURGE, .tenants = TENANTS_BY_HANDLER,
     .lane = LANE_PURGES},
    {"GET", API_PREFIX "/purges/{id}", purge_routes_get, "getPurge",
     "Show a purge, and who is pending", &purge_segment, .reply = purge_schema,
     .roles = ROLE_READ | ROLE_PURGE, .tenants = TENANTS_BY_HANDLER, .lane = LANE_PURGES},

    {"GET", API_PREFIX "/whoami", get_whoami, "getWhoami",
     "Show the caller's token, and what it may do", .reply = whoami_schema,
     .roles = ROLE_READ | ROLE_PURGE, .tenants = TENANTS_ALIKE},
    {"GET", API_PREFIX "/tokens", trust_routes_list_tokens, "listTokens",
     "List the tokens, without their secrets", .query = call_search_query,
     .reply = token_page_schema},
    {"POST", API_PREFIX "/tokens", trust_routes_post_token, "createToken", "Make a token",
     .body = token_request_schema, .reply = token_receipt_schema, .status = 201},
    {"DELETE", API_PREFIX "/tokens/{name}", trust_routes_delete_token, "revokeToken",
     "Revoke a token", &name_segment, .status = 204},
    {"GET", API_PREFIX "/ca", ca_routes_get, "getCa",
     "Show the fleet's CA, and how far its replacement is", .reply = ca_schema, .roles = ROLE_READ},
    {"POST", API_PREFIX "/ca/replace", ca_routes_replace, "replaceCa",
     "Make a new CA, and begin to move the fleet to it", .reply = ca_schema, .status = 202},
    {"POST", API_PREFIX "/ca/retire", ca_routes_retire, "retireCa", "End all trust in the old CA",
     .body = ca_retirement_schema, .reply = ca_schema},
    {"GET", API_PREFIX "/audit", trust_routes_list_audit, "listAudit",
     "List the audit log, the newest first", .query = call_search_query,
     .reply = audit_page_schema},
    {"POST", API_PREFIX "/backup", trust_routes_post_backup, "createBackup",
     "Download a copy of the database", .reply_type = "application/vnd.sqlite3"},

    {"POST", FLEET_PREFIX "/join", fleet_routes_post_join, "join", .query = fleet_query,
     .body = join_schema, .roles = ROLE_JOIN, .audited = true, .lane = LANE_JOINS},
    {"POST", FLEET_PREFIX "/report", fleet_routes_post_report, "report", .query = fleet_query,
     .body = report_schema, .body_limit = FLEET_MAX_REPORT, .roles = ROLE_SURROGATE,
     .lane = LANE_REPORTS},
    {"POST", FLEET_PREFIX "/state", fleet_routes_post_state, "pollState", .query = fleet_query,
     .roles = ROLE_SURROGATE, .lane = LANE_STATE_POLLS},
    {"POST", FLEET_PREFIX "/answers", fleet_routes_post_answers, "answer", .query = fleet_query,
     .body = answers_schema, .roles = ROLE_SURROGATE, .lane = LANE_STATE_POLLS},
    {"POST", FLEET_PREFIX "/purges", purge_routes_poll, "pollPurges", .query = fleet_query,
     .body = purge_poll_schema, .roles = ROLE_SURROGATE, .lane = LANE_PURGE_POLLS},
    {"POST", FLEET_PREFIX "/purge", purge_routes_relay, "relayPurge", .query = fleet_query,
     .body = purge_relay_schema, .body_limit = FLEET_MAX_REPORT, .roles = ROLE_SURROGATE,
     .audited = true, .lane = LANE_RELAYS},
    {"GET", FLEET_PREFIX "/manifest", fleet_routes_get_manifest, "getManifest",
     .query = fleet_query, .roles = ROLE_SURROGATE, .lane = LANE_DOWNLOADS},
    {"GET", FLEET_PREFIX "/costs", fleet_routes_get_costs, "getCosts", .query = fleet_query,
     .roles = ROLE_SURROGATE, .lane = LANE_DOWNLOADS},
    {0},
};

static bool matches(const struct route *route, const char *path, struct span *segment)
{
    size_t before = strcspn(route->path, "{");
    if (route->path[before] == '\0')
        return strcmp(route->path, path) == 0;
    if (strncmp(route->path, path, before) != 0)
        return false;
    *segment =
        (struct span){path + before, strcspn(path + before, route->segment_has_slashes ? "" : "/")};
    return segment->length > 0 &&
           strcmp(strchr(route->path, '}') + 1, segment->data + segment->length) == 0;
}

const struct route *route_find(const char *method, const char *path, char **segment,
                               struct fault *fault)
{
    const char *wanted = strcmp(method, "HEAD") == 0 ? "GET" : method;
    bool path_known = false;
    for (const struct route *route = routes; route->method; route++) {
        struct span found = SPAN("");
        if (!matches(route, path, &found))
            continue;
        path_known = true;
        if (strcmp(route->method, wanted) == 0) {
            *segment = span_copy(found);
            return route;
        }
    }
    if (path_known)
        fault_set(fault, FAULT_METHOD, "%.200s does not take %.20s", path, method);
    else if (span_starts_with(span_of(path), SPAN("/fleet/")))
        fault_set(fault, FAULT_ABSENT,
                  "this controller does not speak %.200s; upgrade it before the surrogates", path);
    else
        fault_set(fault, FAULT_ABSENT,
                  "there is no route %.200s; " API_PREFIX "/openapi.json lists them", path);
    return NULL;
}

char *route_allowed_methods(const char *path)
{
    struct buffer methods = {0};
    for (const struct route *route = routes; route->method; route++)
        if (matches(route, path, &(struct span){0}))
            buffer_format(&methods, "%s%s%s", methods.length ? ", " : "", route->method,
                          strcmp(route->method, "GET") == 0 ? ", HEAD" : "");
    return methods.data;
}
