/*
 * A site's key replaces a default, so what keeps a response private or an index fresh stands in a
 * rule. Single quotes stand for JSON's double ones, and "[.]" saves the backslashes of a dot.
 */
#include "common/site/presets.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

// clang-format off

/* For an application that we know nothing of: its own headers decide, and cookies bypass. */
#define AS_THE_ORIGIN_SAYS \
    "'default_ttl': '0s', 'stale_while_revalidate': '0s', 'stale_if_error': '0s'," \
    "'stale_if_unreachable': '1h', 'ignore_client_no_cache': false, 'query_exclude': []," \
    "'bypass_cookies': ['*']"

#define ASSET_ENDINGS "css|js|mjs|map|png|jpe?g|gif|svg|webp|avif|ico|woff2?|ttf|otf|eot"

/* ---- WordPress ---- */

#define BYPASS_BY_QUERY(what, parameter) \
    "{'name': 'wordpress:" what "', 'if': {'query': {'" parameter "': ['*']}}, 'bypass': true}"

static const char wordpress[] =
    "{'summary': 'WordPress and WooCommerce: caches pages for anonymous visitors',"
    " 'defaults': {"
    "  'preserve_host': true, 'cache_key': {'scheme': true},"
    "  'default_ttl': '10m', 'stale_while_revalidate': '1m', 'ignore_client_no_cache': true,"
    "  'stale_if_error': '1d', 'stale_if_unreachable': '1d',"
    "  'strip_cookies': true, 'set_cookie': 'skip',"
    "  'query_exclude': ['utm_*', 'fbclid', 'gclid', 'msclkid', 'mc_cid', 'mc_eid']},"
    " 'rules': ["
    "  {'name': 'wordpress:scripts', 'bypass': true,"
    "   'if': {'path_regex': '(?<!/index)[.]php(/|$)|/wp-admin(/|$)'},"
    "   'unless': {'path_regex': '^(?!.*[.]php).*[.](" ASSET_ENDINGS ")$'}},"
    "  {'name': 'wordpress:rest', 'bypass': true, 'if': {'path_regex': '/(wp-json|wc-api)(/|$)'}},"
    "  {'name': 'wordpress:shop', 'bypass': true,"
    "   'if': {'path_regex': '/(cart|checkout|my-account)(/|$)'}},"
    /* Uploads are no exception, since plugins protect them by the login. */
    "  {'name': 'wordpress:sessions', 'bypass': true,"
    "   'if': {'header': {'Cookie': ['*wordpress_logged_in_*', '*wordpress_sec_*',"
    "    '*wordpress_rec_*', '*wp-postpass_*', '*comment_author_*', '*woocommerce_items_in_cart*',"
    "    '*woocommerce_cart_hash*', '*wp_woocommerce_session_*', '*edd_items_in_cart*',"
    "    '*edd_session_*', '*PHPSESSID*']}},"
    "   'unless': {'path_regex':"
    "    '/wp-(admin|includes|content/(themes|plugins))/.*[.](" ASSET_ENDINGS ")$'}},"
    BYPASS_BY_QUERY("rest-by-query", "rest_route") ","
    BYPASS_BY_QUERY("previews", "preview*") ","
    BYPASS_BY_QUERY("customizer", "customize_*") ","
    BYPASS_BY_QUERY("nonces", "*nonce") ","
    BYPASS_BY_QUERY("held-comments", "unapproved") ","
    BYPASS_BY_QUERY("shop-calls", "wc-*") ","
    BYPASS_BY_QUERY("add-to-cart", "add-to-cart") ","
    BYPASS_BY_QUERY("downloads", "download_file") "],"
    " 'other_pools': {" AS_THE_ORIGIN_SAYS "}}";

/* ---- Files in a bucket or a folder ---- */

#define FILE_DEFAULTS \
    "'index': 'index.html', 'default_ttl': '1m', 'status_ttl': {'404': '10s'}," \
    "'stale_if_error': '1d', 'stale_if_unreachable': '1d'," \
    "'query_exclude': ['*'], 'strip_cookies': true"

#define NOT_FILES "'index': '', 'fallback': '', 'status_ttl': {}," AS_THE_ORIGIN_SAYS

static const char static_files[] =
    "{'summary': 'Files in a bucket or a folder, with index pages',"
    " 'defaults': {" FILE_DEFAULTS "},"
    " 'rules': [],"
    " 'other_pools': {" NOT_FILES "}}";

/* Not every dot begins a file's ending: /users/ann.lee is a route. */
static const char spa[] =
    "{'summary': 'A single-page application: as static, and its routes get /index.html',"
    " 'defaults': {" FILE_DEFAULTS ", 'fallback': '/index.html'},"
    " 'rules': ["
    "  {'name': 'spa:files', 'fallback': '',"
    "   'if': {'path_regex': '(?i)[.](" ASSET_ENDINGS "|cjs|wasm|json|webmanifest|xml|txt|csv|pdf|"
    "zip|gz|br|mp3|mp4|webm|ogg|wav|vtt)$'}},"
    "  {'name': 'spa:folders', 'fallback': '',"
    "   'if': {'path': ['/assets/*', '/static/*', '/.well-known/*']}},"
    "  {'name': 'spa:api', 'if': {'path': ['/api', '/api/*']}," NOT_FILES "}],"
    " 'other_pools': {" NOT_FILES "}}";

/* ---- apt ---- */

#define NEVER_STALE \
    "'stale_while_revalidate': '0s', 'stale_if_error': '0s', 'stale_if_unreachable': '0s'"

/*
 * Indexes name each other's hashes, so no two may be of different ages. A TTL of 1 ms keeps the
 * copy, and has each request revalidate it.
 */
static const char apt[] =
    "{'summary': 'A Debian or Ubuntu mirror: keeps packages, and revalidates indexes',"
    " 'defaults': {'default_ttl': '1ms', 'compress': false, 'strip_cookies': true},"
    " 'rules': ["
    "  {'name': 'apt:indexes', 'force_ttl': '1ms', 'push': false," NEVER_STALE ","
    "   'if': {'path_regex':"
    "    '/dists/|/(InRelease|Release|Packages|Sources|Contents-|Translation-)[^/]*(/Index)?$'},"
    "   'unless': {'path': ['*/by-hash/*', '*deb']}},"
    "  {'name': 'apt:by-hash', 'force_ttl': '30d',"
    "   'if': {'path_regex': '/by-hash/[^/]+/[0-9a-f]{32,}$'}},"
    "  {'name': 'apt:packages', 'force_ttl': '30d',"
    "   'if': {'path_regex': '/pool/.*[.]([ud]?deb|dsc|diff[.]gz|tar[.][a-z0-9.]+)$'}}]}";

/* ---- A container registry ---- */

#define BY_DIGEST "{'path_regex': '^/v2/.+/(blobs|manifests)/sha(256|512):[0-9a-f]{64,128}$'}"

/*
 * The storage behind a redirect may call a blob public whose registry wants a login. And a push
 * asks with HEAD which blobs it can leave out, which only the registry knows.
 */
static const char registry[] =
    "{'summary': 'A container registry: keeps what is pulled by digest',"
    " 'defaults': {'compress': false, 'strip_cookies': true, 'origin_timeout': '5m'},"
    " 'rules': ["
    "  {'name': 'registry:digests', 'if': " BY_DIGEST ", 'force_ttl': '30d'},"
    "  {'name': 'registry:api', 'unless': " BY_DIGEST ", 'bypass': true},"
    "  {'name': 'registry:logins', 'if': {'header': {'Authorization': ['*']}}, 'bypass': true},"
    "  {'name': 'registry:checks', 'if': {'method': ['HEAD']}, 'bypass': true}]}";

/* ---- HLS ---- */

/* An encoder that restarts may use its segments' names again, so their TTL is short. */
static const char hls[] =
    "{'summary': 'Live or recorded HLS and DASH: keeps segments, and playlists for a second',"
    " 'defaults': {'default_ttl': '1m', 'query_exclude': ['CMCD'], 'strip_cookies': true},"
    " 'rules': ["
    "  {'name': 'hls:playlists', 'if': {'path_regex': '(?i)[.](m3u8?|mpd)$'},"
    "   'force_ttl': '1s', 'push': false," NEVER_STALE ","
    "   'add_headers': ['Cache-Control: no-cache', 'Expires:']},"
    "  {'name': 'hls:keys', 'if': {'path_regex': '(?i)[.]key$'}, 'bypass': true}]}";

// clang-format on

const char *const preset_names[] = {"wordpress", "static", "spa", "apt", "registry", "hls", NULL};

static const char *const texts[] = {wordpress, static_files, spa, apt, registry, hls};

static_assert(COUNT_OF(texts) + 1 == COUNT_OF(preset_names), "each name needs a text");

json_t *preset_definition(const char *name)
{
    size_t i = 0;
    while (preset_names[i] && strcmp(preset_names[i], name) != 0)
        i++;
    if (!preset_names[i])
        return NULL;
    char *text = memory_copy_text(texts[i]);
    for (char *quote = strchr(text, '\''); quote; quote = strchr(quote, '\''))
        *quote = '"';
    json_t *definition = json_loads(text, JSON_REJECT_DUPLICATES, NULL);
    free(text);
    assert(definition);
    return definition;
}
