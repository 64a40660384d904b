#include "common/site/origin_pool.h"

#include <stdlib.h>
#include <xxhash.h>

#include "common/base/host_name.h"
#include "common/base/memory.h"
#include "common/match/path_readings.h"
#include "common/match/pattern.h"
#include "common/match/target.h"

static bool check_origin_path(const char *url, struct span path, struct error *error)
{
    if (memchr(path.data, '?', path.length) || memchr(path.data, '#', path.length))
        return FAIL(error, "\"%s\" must have no query or fragment", url);
    return !path.length ||
           (target_check(path, error) &&
            (!path_has_dot_segments(path) || FAIL(error, "\"%s\" must have no dot segment", url)));
}

static bool parse_origin(void *place, const char *text, struct error *error)
{
    struct origin *origin = place;
    const char *authority = strstr(text, "//");
    size_t length =
        authority ? (size_t)(authority + 2 - text) + strcspn(authority + 2, "/?#") : strlen(text);
    struct span path = span_of(text + length);
    while (path.length && path.data[path.length - 1] == '/')
        path.length--;
    origin->path = span_copy(path);
    char *server = span_copy((struct span){text, length});
    bool valid = server_url_parse(server, &origin->server, error);
    free(server);
    return valid && check_origin_path(text, path, error);
}

static void free_origin(void *place)
{
    free(((struct origin *)place)->path);
}

char *origin_url(const struct origin *origin)
{
    return memory_format("%s%s", origin->server.text, origin->path);
}

/* A host and perhaps a port, with nothing around them. */
static bool parse_authority(const char *text, struct server_url *server)
{
    char *url = memory_format("http://%s", text);
    bool valid = !strchr(text, '/') && server_url_parse(url, server, &(struct error){0});
    free(url);
    return valid;
}

static bool check_host_header(const char *text, struct error *error)
{
    if (strcmp(text, POOL_TLS_NAME_OF_HOST) == 0)
        return FAIL(error, "set \"preserve_host\" to send the client's host");
    return parse_authority(text, &(struct server_url){0}) ||
           FAIL(error, "\"%s\" must be a host name, with a port if need be", text);
}

static bool check_tls_name(const char *text, struct error *error)
{
    return strcmp(text, POOL_TLS_NAME_OF_HOST) == 0 ||
           (!strchr(text, ':') && parse_authority(text, &(struct server_url){0})) ||
           FAIL(error, "\"%s\" must be a host name without a port, or " POOL_TLS_NAME_OF_HOST,
                text);
}

static bool parse_followed(void *place, const char *text, struct error *error)
{
    struct followed_host *host = place;
    bool is_wildcard = strncmp(text, "*.", 2) == 0;
    struct server_url server;
    if (!parse_authority(text + (is_wildcard ? 2 : 0), &server))
        return FAIL(error, "\"%s\" must be a host, as in a.example, *.a.example or a.example:9000",
                    text);
    const char *colon = strrchr(text, ':');
    host->name = memory_format("%s%s", is_wildcard ? "*." : "", server.host);
    host->port = colon && !strchr(colon, ']') ? server.port : 0;
    return true;
}

static void free_followed(void *place)
{
    free(((struct followed_host *)place)->name);
}

bool origin_pool_follows(const struct origin_pool *pool, const struct server_url *server)
{
    for (size_t i = 0; i < pool->follow_redirects.count; i++) {
        const struct followed_host *host = &pool->follow_redirects.items[i];
        int usual_port = server->secure ? 443 : 80;
        if (server->port == (host->port ? host->port : usual_port) &&
            pattern_matches(host->name, span_of(server->host), CASE_IGNORED))
            return true;
    }
    return false;
}

struct span origin_pool_tls_name(const struct origin_pool *pool, const struct origin *origin,
                                 struct span host)
{
    if (pool->tls_name && strcmp(pool->tls_name, POOL_TLS_NAME_OF_HOST) != 0)
        return span_of(pool->tls_name);
    return pool->tls_name && host.length ? authority_host(host) : span_of(origin->server.host);
}

/* These two stand in a header, between slashes and commas. */
static bool check_credential(const char *text, struct error *error)
{
    bool valid = text[0] && strlen(text) <= 256;
    for (const char *c = text; *c; c++)
        valid = valid && *c > ' ' && *c < 0x7f && *c != '/' && *c != ',';
    return valid || FAIL(error, "must be one word, with no slash or comma");
}

static bool check_secret_key(const char *text, struct error *error)
{
    if (strcmp(text, SITE_HIDDEN_SECRET) == 0)
        return FAIL(error, "the API never shows a key, so give it again in place of \"%s\"", text);
    return (text[0] && strlen(text) <= 256) || FAIL(error, "must have 1 to 256 characters");
}

static const struct site_key s3_keys[] = {
    {"region", SHAPE_TEXT, MEMBER(s3_credentials, region), .required = true,
     .check = check_credential},
    {"access_key", SHAPE_TEXT, MEMBER(s3_credentials, access_key), .required = true,
     .check = check_credential},
    {"secret_key", SHAPE_TEXT, MEMBER(s3_credentials, secret_key), .required = true,
     .check = check_secret_key},
    {0},
};

const char *const balance_names[] = {"failover", "round-robin", "least-busy", "hash", NULL};

#define AT(member) MEMBER(origin_pool, member)

const struct site_key origin_pool_keys[] = {
    {"origins", SHAPE_WORDS, AT(origins), .required = true, .least = 1, .most = POOL_MAX_ORIGINS,
     .item_size = sizeof(struct origin), .respell = host_name_respell_url, .parse = parse_origin,
     .release = free_origin},
    {"balance", SHAPE_CHOICE, AT(balance), .choices = balance_names},
    {"health_path", SHAPE_TEXT, AT(health_path), .check = target_check_text},
    {"host_header", SHAPE_TEXT, AT(host_header), .respell = host_name_respell_url,
     .check = check_host_header},
    {"tls_name", SHAPE_TEXT, AT(tls_name), .respell = host_name_respell_url,
     .check = check_tls_name},
    {"s3", SHAPE_OBJECT, AT(s3), .keys = s3_keys, .noun = "s3"},
    {"follow_redirects", SHAPE_WORDS, AT(follow_redirects),
     .item_size = sizeof(struct followed_host), .respell = host_name_respell_url,
     .parse = parse_followed, .release = free_followed},
    {0},
};

static uint64_t add_text(uint64_t hash, const char *text)
{
    return XXH3_64bits_withSeed(text ? text : "", text ? strlen(text) : 0, hash);
}

/* The servers themselves do not count, so that adding or replacing one keeps the cache. */
void origin_pool_finish(struct origin_pool *pool)
{
    for (size_t i = 0; i < pool->origins.count; i++)
        pool->has_paths |= pool->origins.items[i].path[0] != '\0';
    const char *path = pool->origins.items[0].path;
    if (!pool->name && !path[0] && !pool->host_header && !pool->follow_redirects.count &&
        !pool->s3.region)
        return;
    uint64_t hash = add_text(add_text(add_text(0, pool->name), path), pool->host_header);
    for (size_t i = 0; i < pool->follow_redirects.count; i++) {
        const struct followed_host *host = &pool->follow_redirects.items[i];
        hash = add_text(hash + (uint64_t)host->port, host->name);
    }
    pool->variant_hash = (pool->s3.region ? add_text(hash, "s3") : hash) | 1;
}
