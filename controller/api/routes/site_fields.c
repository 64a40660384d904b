/* The keys of a site, for OpenAPI. They only describe: site_from_json does the checking. */
#include "controller/api/routes/site_routes.h"

#include "common/site/cookie_handling.h"
#include "common/site/origin_pool.h"
#include "common/site/presets.h"

static const struct schema_field s3_schema[] = {
    {"region", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"access_key", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"secret_key", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "Never shown"},
    {0},
};

static const struct schema_field respond_schema[] = {
    {"status", SCHEMA_INTEGER, .help = "200 by default"},
    {"content_type", SCHEMA_TEXT, .help = "text/plain by default"},
    {"body", SCHEMA_TEXT, .help = "A template"},
    {0},
};

static const struct schema_field cors_schema[] = {
    {"origins", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST, .help = "Patterns"},
    {"methods", SCHEMA_TEXT, .flags = SCHEMA_LIST},
    {"headers", SCHEMA_TEXT, SCHEMA_LIST, .help = "Whichever a preflight asks for, by default"},
    {"expose_headers", SCHEMA_TEXT, .flags = SCHEMA_LIST},
    {"credentials", SCHEMA_BOOLEAN, .help = "Allow cookies and passwords"},
    {"max_age", SCHEMA_ANY, .help = "A time such as 10m, or seconds"},
    {0},
};

static const struct schema_field cache_key_schema[] = {
    {"headers", SCHEMA_TEXT, .flags = SCHEMA_LIST},
    {"cookies", SCHEMA_TEXT, .flags = SCHEMA_LIST},
    {"country", SCHEMA_BOOLEAN, .help = "By --geoip"},
    {"scheme", SCHEMA_BOOLEAN, .help = "http and https"},
    {"host", SCHEMA_BOOLEAN, .help = "The client's"},
    {0},
};

// clang-format off
#define POOL_FIELDS \
    {"origins", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST, .help = "The origins' URLs, in order of preference"}, \
    {"balance", SCHEMA_TEXT, .help = "How an origin is chosen", .choices = balance_names}, \
    {"health_path", SCHEMA_TEXT, .help = "An origin that fails this is left out until it passes"}, \
    {"host_header", SCHEMA_TEXT, .help = "The Host that an origin is asked under"}, \
    {"tls_name", SCHEMA_TEXT, .help = "The name for SNI and for verifying the certificate"}, \
    {"s3", SCHEMA_OBJECT, SCHEMA_OR_FALSE, "Sign requests with AWS Signature Version 4", .fields = s3_schema}, \
    {"follow_redirects", SCHEMA_TEXT, SCHEMA_LIST, .help = "Hosts to which a redirect is followed"}

#define RULE_FIELDS \
    {"default_ttl", SCHEMA_TEXT, .help = "The lifetime of a reply that states none, such as 10m"}, \
    {"force_ttl", SCHEMA_TEXT, .help = "The lifetime of a reply, whatever it states"}, \
    {"status_ttl", SCHEMA_TEXT, SCHEMA_MAP, .help = "Lifetimes by status, for replies that state none"}, \
    {"stale_if_unreachable", SCHEMA_TEXT, .help = "How stale a reply may be if no origin answers"}, \
    {"stale_if_error", SCHEMA_TEXT, .help = "The same if the origin answers with an error"}, \
    {"stale_while_revalidate", SCHEMA_TEXT, .help = "How stale it may be while it is renewed"}, \
    {"strip_cookies", SCHEMA_BOOLEAN, .help = "Send no cookies with a request that may be cached"}, \
    {"ignore_client_no_cache", SCHEMA_BOOLEAN, .help = "Answer a client's reload from the cache"}, \
    {"set_cookie", SCHEMA_TEXT, .help = "As --set-cookie", .choices = cookie_handling_names}, \
    {"bypass", SCHEMA_BOOLEAN, .help = "Leave the cache out"}, \
    {"bypass_cookies", SCHEMA_TEXT, SCHEMA_LIST, .help = "Cookies that leave the cache out"}, \
    {"query_include", SCHEMA_TEXT, SCHEMA_LIST, .help = "The query parameters that count"}, \
    {"query_exclude", SCHEMA_TEXT, SCHEMA_LIST, .help = "Those of them that do not"}, \
    {"cache_key", SCHEMA_OBJECT, SCHEMA_OR_FALSE, "What else keeps copies apart", .fields = cache_key_schema}, \
    {"compress", SCHEMA_BOOLEAN, .help = "Compress text with brotli, gzip and zstd"}, \
    {"compress_uncached", SCHEMA_BOOLEAN, .help = "Also compress what is not cached, as it is sent"}, \
    {"slices", SCHEMA_BOOLEAN, .help = "Fetch and store large objects by ranges"}, \
    {"push", SCHEMA_BOOLEAN, .help = "false keeps these objects out of placements"}, \
    {"pool", SCHEMA_TEXT, .help = "Where a miss goes"}, \
    {"rewrite", SCHEMA_TEXT, .help = "The path that the origin is asked for, as a template"}, \
    {"index", SCHEMA_TEXT, .help = "Put after a path that ends in a slash"}, \
    {"fallback", SCHEMA_TEXT, .help = "The path to serve when the origin has no such object"}, \
    {"request_headers", SCHEMA_TEXT, SCHEMA_LIST, .help = "Fields for the origin, as Name: value"}, \
    {"deny", SCHEMA_ANY, .help = "Answer with this status; false lifts it"}, \
    {"redirect", SCHEMA_TEXT, .help = "Answer with this Location, as a template"}, \
    {"redirect_status", SCHEMA_INTEGER, .help = "301 by default"}, \
    {"respond", SCHEMA_OBJECT, SCHEMA_OR_FALSE, "Answer with this", .fields = respond_schema}, \
    {"redirect_https", SCHEMA_BOOLEAN, .help = "Send plain HTTP requests to HTTPS"}, \
    {"add_headers", SCHEMA_TEXT, SCHEMA_LIST, .help = "Fields for each reply, as Name: value"}, \
    {"error_pages", SCHEMA_TEXT, SCHEMA_MAP, .help = "HTML by status, or by class such as 5xx"}, \
    {"cors", SCHEMA_OBJECT, SCHEMA_OR_FALSE, "Let other origins' scripts read replies", .fields = cors_schema}, \
    {"signing_keys", SCHEMA_TEXT, SCHEMA_LIST, .help = "Keys of signed URLs; never shown"}, \
    {"basic_auth", SCHEMA_TEXT, SCHEMA_LIST, .help = "Lines of user:hash; the hashes are never shown"}, \
    {"rate_limit", SCHEMA_ANY, .help = "Such as \"100/1m\"; an object with rate, burst and by; or false"}, \
    {"max_upload", SCHEMA_ANY, .help = "As --max-upload: a size such as \"10M\", or bytes"}
// clang-format on

static const struct schema_field pool_schema[] = {POOL_FIELDS, {0}};

static const struct schema_field path_schema[] = {
    {"prefix", SCHEMA_TEXT, SCHEMA_REQUIRED, .help = "The start of the paths that it is for"},
    RULE_FIELDS,
    {0},
};

static const struct schema_field condition_schema[] = {
    {"path", SCHEMA_TEXT, SCHEMA_LIST, .help = "Patterns, in which * stands for any characters"},
    {"path_regex", SCHEMA_TEXT, .help = "A PCRE2 expression, whose groups are {1} to {9}"},
    {"host", SCHEMA_TEXT, SCHEMA_LIST, .help = "Patterns"},
    {"method", SCHEMA_TEXT, SCHEMA_LIST, .help = "GET also stands for HEAD"},
    {"scheme", SCHEMA_TEXT, SCHEMA_LIST, .help = "http or https"},
    {"country", SCHEMA_TEXT, SCHEMA_LIST, .help = "ISO 3166 codes, by --geoip; XX if unknown"},
    {"client", SCHEMA_TEXT, SCHEMA_LIST, .help = "CIDRs"},
    {"query", SCHEMA_OBJECT, .help = "From a parameter's name to patterns"},
    {"header", SCHEMA_OBJECT, .help = "From a header's name to patterns"},
    {"cookie", SCHEMA_OBJECT, .help = "From a cookie's name to patterns"},
    {0},
};

const struct schema_field site_rule_schema[] = {
    {"name", SCHEMA_TEXT, .help = "For messages and explanations"},
    {"if", SCHEMA_OBJECT, .help = "All of its keys must hold", .fields = condition_schema},
    {"unless", SCHEMA_OBJECT, SCHEMA_OR_FALSE, "The rule does not apply if all of its keys hold",
     .fields = condition_schema},
    RULE_FIELDS,
    {0},
};

const struct schema_field site_schema[] = {
    {"name", SCHEMA_TEXT, .help = "The name in the path"},
    {"hosts", SCHEMA_TEXT, SCHEMA_REQUIRED | SCHEMA_LIST,
     .help = "The hosts that clients ask for, or wildcards such as \"*.shop.example\"; \"*\" "
             "stands for any that no site names"},
    POOL_FIELDS,
    {"pools", SCHEMA_OBJECT, SCHEMA_MAP, "Other origins, by name", .fields = pool_schema},
    {"preserve_host", SCHEMA_BOOLEAN, .help = "Ask the origin under the client's host"},
    {"probe_path", SCHEMA_TEXT, .help = "What the RTT probe asks the origin for"},
    {"connect_timeout", SCHEMA_TEXT, .help = "How long connecting to an origin may take"},
    {"origin_timeout", SCHEMA_TEXT, .help = "How long an origin may stall"},
    {"max_connections", SCHEMA_INTEGER, .help = "Each surrogate's requests at its origins at once"},
    {"consistency", SCHEMA_TEXT, .help = "strong: without a lease, revalidate each request",
     .choices = (const char *const[]){"available", "strong", NULL}},
    {"cooperate", SCHEMA_BOOLEAN, .help = "Take objects from peers"},
    {"shield", SCHEMA_BOOLEAN, .help = "Have one surrogate fetch each object for all"},
    {"store_on_miss", SCHEMA_BOOLEAN, .help = "Store what clients ask for, and not only pushes"},
    {"origin_networks", SCHEMA_TEXT, SCHEMA_LIST,
     .help =
         "Lines of a host name and the networks that it may resolve to; only an admin's to set"},
    {"routing_host", SCHEMA_TEXT, .help = "A host that redirects clients to their surrogate"},
    {"acme", SCHEMA_BOOLEAN, .help = "Obtain and renew certificates for its hosts"},
    {"preset", SCHEMA_TEXT, .help = "Defaults, and rules that run before the site's own",
     .choices = preset_names},
    RULE_FIELDS,
    {"paths", SCHEMA_OBJECT, SCHEMA_LIST, "Other keys for some paths", .fields = path_schema},
    {"rules", SCHEMA_OBJECT, SCHEMA_LIST, "Each that matches applies, in order",
     .fields = site_rule_schema},
    {0},
};
