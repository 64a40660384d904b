#include "surrogated/settings.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/daemon/sockets.h"
#include "common/policy/policy.h"
#include "common/protocol/fleet.h"
#include "common/protocol/secret.h"
#include "surrogated/front/quic/quic.h"
#include "surrogated/front/tls.h"
#include "surrogated/public.h"
#include "surrogated/routing/dns_limiter.h"
#include "surrogated/routing/geo.h"
#include "surrogated/site_sections.h"
#include "surrogated/state_folder.h"
#include "surrogated/stats/access_log.h"
#include "surrogated/upstream/trust.h"

enum {
    MAX_WORKERS = 256
};

static bool parse_peer_address(const char *text, struct server_url *url)
{
    struct error unused;
    char *whole = memory_format("http://%s", text);
    const char *colon = strrchr(text, ':');
    int64_t port;
    bool valid =
        colon && span_to_number(span_of(colon + 1), &port) && server_url_parse(whole, url, &unused);
    free(whole);
    return valid;
}

static bool check_peer_address(const char *text, struct error *error)
{
    struct server_url url;
    return parse_peer_address(text, &url) ||
           FAIL(error, "\"%s\" is not a host and a port, such as paris.example.net:7481", text);
}

#define ROW(flag, kind, field, placeholder, default_text, ...)                              \
    {                                                                                       \
        .name = (flag), .type = SETTING_##kind, .offset = offsetof(struct settings, field), \
        .argument = (placeholder), .fallback = (default_text), .help = __VA_ARGS__          \
    }

/* In the order of enum log_format, from LOG_COMBINED on. */
static const char *const log_words[] = {"combined", "combined-ids", "json", NULL};

/* -1 if it is none of them. */
static int find_word(const char *const *words, const char *text)
{
    for (int i = 0; words[i]; i++)
        if (strcmp(words[i], text) == 0)
            return i;
    return -1;
}

static bool check_set_cookie(const char *text, struct error *error)
{
    return find_word(cookie_handling_names, text) >= 0 ||
           FAIL(error, "must be skip, strip or store");
}

static bool check_log_format(const char *text, struct error *error)
{
    return find_word(log_words, text) >= 0 || FAIL(error, "must be combined, combined-ids or json");
}

static bool check_objective(const char *text, struct error *error)
{
    enum policy_objective unused;
    return policy_parse_objective(text, &unused, error);
}

#define FIXED .needs_restart = true

static const struct setting table[] = {
    ROW("listen", ADDRESSES, listen, "ADDR:PORT", NULL,
        "A port for clients; repeatable [:8080, unless it has one for TLS]"),
    ROW("listen-tls", ADDRESSES, listen_tls, "ADDR:PORT", NULL, "A port for HTTPS; repeatable"),
    ROW("listen-quic", ADDRESSES, listen_quic, "ADDR:PORT", NULL,
        "A UDP port for HTTP/3, usually that of --listen-tls; repeatable"),
    ROW("tls-cert", TEXTS, tls_certs, "FILE", NULL,
        "A certificate and its chain; further ones are picked by SNI"),
    ROW("tls-key", TEXTS, tls_keys, "FILE", NULL, "The key of each, in the same order"),
    ACME_SETTING_ROWS(offsetof(struct settings, acme)),
    ROW("origin", SERVER, origin, "URL", NULL, "Run alone, in front of this server"),
    ROW("origin-ca", TEXT, origin_ca, "FILE", NULL, "Trust these authorities, not the system's",
        FIXED),
    ROW("resolver", ADDRESSES, resolvers, "ADDR[:PORT]", NULL,
        "A name server to ask; repeatable [as /etc/resolv.conf]", .default_port = 53),
    ROW("name", TEXT, name, "NAME", NULL, "Its name in Cache-Status and the fleet [host name]",
        .check = fleet_check_name, FIXED),
    ROW("workers", NUMBER, workers, "N", NULL, "Threads that serve [one per core]", .least = 1,
        .most = MAX_WORKERS, FIXED),
    ROW("admin-listen", ADDRESS, admin_listen, "ADDR:PORT", NULL, "Serve health and metrics"),
    ROW("access-log", TEXT, access_log, "FILE|-|syslog:|off", "off", "Where to log each request",
        .check = log_sink_check),
    ROW("access-log-format", TEXT, access_log_format, "NAME", "combined",
        "combined, combined-ids or json", .check = check_log_format),
    ROW("recent-requests", SIZE_OR_OFF, recent_requests, "SIZE|off", "16M",
        "Memory for the requests that a controller can search", .least = 64 * KIB, .most = GIB,
        FIXED),
    ROW("set-cookie", TEXT, set_cookie, "WHAT", "skip",
        "Replies that set one: skip, strip or store", .check = check_set_cookie),
    ROW("purge-allow", NETWORKS, config.purge_allow, "CIDR", NULL,
        "Who may send PURGE; repeatable"),
    ROW("trusted-proxy", NETWORKS, config.trusted_proxies, "CIDR", NULL,
        "Whose X-Forwarded-* to believe; repeatable"),
    ROW("proxy-protocol", NETWORKS, config.proxy_protocol, "CIDR", NULL,
        "Who begins with a PROXY header; repeatable"),

    ROW("cache-dir", TEXTS, cache_dirs, "DIR[=SIZE]", NULL,
        "One folder for each disk; repeatable [/var/cache/surrogate; ~/.cache/surrogate unless "
        "root]",
        FIXED),
    ROW("capacity", SIZE, capacity, "SIZE", "1G", "The size of each that has none of its own",
        .least = CACHE_LEAST_CAPACITY, .most = CACHE_MOST_CAPACITY, FIXED),
    ROW("state-dir", TEXT, state_dir, "DIR", NULL,
        "For its identity, purges and other own files [the first cache directory]", FIXED),
    ROW("disk-timeout", TIME, disk_timeout, "TIME", "5s",
        "How long requests wait for one of several disks", .least = 300 * MILLISECOND, .most = HOUR,
        FIXED),
    ROW("disk-grace", TIME, disk_grace, "TIME", "1m", "How long one may hang and keep its objects",
        .most = 10 * MINUTE, FIXED),
    ROW("static-share", RATIO, static_share, "R", "0.5",
        "The part of the cache that pushes may take", FIXED),
    ROW("memory", SIZE, memory, "SIZE", "256M", "The memory tier's size"),
    ROW("policy", TEXT, policy, "NAME", NULL,
        "rp-cost, rp-adaptive, rp or lru [rp-cost in a fleet, else rp-adaptive]",
        .check = policy_check_name, FIXED),
    ROW("objective", TEXT, objective_name, "WHAT", NULL,
        "Use rp-adaptive, and have it work for bytes or hits [bytes]", .check = check_objective,
        FIXED),
    ROW("origin-weight", RATIO, origin_weight, "W", NULL,
        "What sparing the origin is worth; a controller's holds [" COST_USUAL_WEIGHT_TEXT "]",
        .most = COST_HIGHEST_WEIGHT, FIXED),
    ROW("rp-period", TIME, rp_period, "TIME", "2d", "The period of rp", .least = MILLISECOND,
        .most = 365 * DAY, FIXED),

    ROW("controller", SERVERS, controllers, "URL", NULL,
        "Join this controller's fleet; one for each controller", FIXED),
    ROW("token-file", TEXT, token_file, "FILE", NULL, "A join token, needed once", FIXED),
    ROW("peer-listen", ADDRESS, peer_listen, "ADDR:PORT", "127.0.0.1:7481", "The port for peers",
        FIXED),
    ROW("peer-advertise", TEXT, peer_advertise, "HOST:PORT", NULL,
        "Where peers should connect [as --peer-listen]", .check = check_peer_address, FIXED),
    ROW("allow-plaintext", BOOLEAN, allow_plaintext, NULL, NULL,
        "Let the controller be http:// beyond loopback", FIXED),
    ROW("origin-bias", BIAS, origin_bias, "TIME[/TIME]", NULL,
        "Prefer a peer unless the origin is nearer by more [by the origin weight]", FIXED),
    ROW("push-rate", SIZE, push_rate, "SIZE", "50M", "Bytes a second that pushes may fetch",
        .least = KIB, FIXED),
    ROW("probe-interval", TIME_OR_OFF, probe_interval, "TIME|off", "10m",
        "The longest pause between two RTT probes of an origin", .least = SECOND, FIXED),

    ROW("dns-listen", ADDRESSES, dns_listen, "ADDR:PORT", NULL,
        "Answer DNS for the CDN's names; repeatable", FIXED),
    ROW("dns-rate-limit", NUMBER_OR_OFF, dns_rate_limit, "N|off", "2000",
        "UDP replies a second to one /24 or /56", .most = DNS_LIMIT_MAX_RATE),
    ROW("public-address", TEXTS, public_addresses, "IP", NULL,
        "Where DNS sends its clients; repeatable [as --listen]", .check = public_check_address),
    ROW("public-port", NUMBER, public_port, "N", NULL, "Its port in redirects [as --listen]",
        .least = 1, .most = UINT16_MAX),
    ROW("public-tls-port", NUMBER, public_tls_port, "N", NULL,
        "The same for HTTPS [as --listen-tls]", .least = 1, .most = UINT16_MAX),
    ROW("location", TEXT, location, "LAT,LON", NULL, "Where it stands, in degrees",
        .check = public_check_location),
    ROW("geoip", TEXT, geoip, "FILE", NULL, "A MaxMind-format database of where clients are"),

    ROW("max-connections", NUMBER, config.max_connections, "N", "50000",
        "Past this many, idle ones are closed and new ones wait", .least = 1),
    ROW("client-memory", SIZE, client_memory, "SIZE", "192M",
        "What slow clients may hold in buffers, all together", .least = MIB, .most = 1024 * GIB),
    ROW("max-upload", SIZE, config.max_upload, "SIZE", "16G", "The largest body of a request"),
    ROW("client-timeout", TIME, config.client_timeout, "TIME", "60s", "How long a client may stall",
        .least = MILLISECOND, .most = DAY),
    ROW("origin-timeout", TIME, config.origin_timeout, "TIME", "60s",
        "How long an origin may stall", .least = MILLISECOND, .most = DAY),
    ROW("peer-timeout", TIME, config.peer_timeout, "TIME", "500ms",
        "How long a peer may stall, beyond four RTTs", .least = MILLISECOND, .most = HOUR),
    ROW("drain-timeout", TIME, drain_timeout, "TIME", "10s",
        "How long requests may go on after SIGTERM", .most = DAY),
};

static bool read_section(void *context, const char *section, const char *key, const char *value,
                         struct error *error)
{
    struct settings *settings = context;
    if (key)
        return settings->section.add(settings->section.object, key, value, error);
    return site_sections_begin(settings->sites, settings->sites_by_name, section,
                               &settings->section, error);
}

bool settings_open_geo(const struct settings *settings, struct geo **geo, struct error *error)
{
    if (!settings->geoip || (*geo = geo_open(settings->geoip, error)))
        return true;
    error_prefix(error, "--geoip");
    return false;
}

static bool has_acme_site(const struct settings *settings)
{
    for (size_t i = 0; i < json_array_size(settings->sites); i++)
        if (json_is_true(json_object_get(json_array_get(settings->sites, i), "acme")))
            return true;
    return false;
}

static bool validate_tls(const struct settings *settings, struct error *error)
{
    size_t count = settings->tls_certs.count;
    if (settings->listen_tls.count && !count && !settings_name_a_fleet(settings) &&
        !has_acme_site(settings))
        return FAIL(error, "--tls-cert: is needed with --listen-tls, unless a site has acme = yes");
    if (settings->tls_keys.count && settings->tls_keys.count != count)
        return FAIL(error, "--tls-key: give one for each --tls-cert, in the same order");
    if (!count)
        return true;
    if (!settings->listen_tls.count)
        return FAIL(error, "--listen-tls: is needed with --tls-cert");
    SSL_CTX *trial = tls_context_create(&settings->tls_certs, &settings->tls_keys, NULL, error);
    SSL_CTX_free(trial);
    return trial != NULL;
}

static bool validate_quic(const struct settings *settings, struct error *error)
{
    if (!settings->listen_quic.count)
        return true;
    if (!quic_check_build(error)) {
        error_prefix(error, "--listen-quic");
        return false;
    }
    return settings->listen_tls.count ||
           FAIL(error, "--listen-tls: is needed with --listen-quic, since browsers learn of HTTP/3 "
                       "there, and some networks block UDP");
}

static bool validate_alone(struct settings *settings, struct error *error)
{
    if (settings->dns_listen.count)
        return FAIL(error, "--dns-listen: routing is for a fleet; give --controller");
    /* The site goes by its origin, so that another origin never gets this one's stored replies. */
    const char *origin = settings->origin.text;
    if (origin[0])
        json_array_append_new(settings->sites, json_pack("{ss s[s] s[s]}", "name", origin, "hosts",
                                                         "*", "origins", origin));
    if (json_array_size(settings->sites) == 0)
        return FAIL(error,
                    "nothing to serve: give --origin, --controller, or a [site NAME] section");
    struct geo *trial = NULL;
    bool valid = settings_open_geo(settings, &trial, error) &&
                 site_sections_check(settings->sites, geo_has_countries(trial), error);
    geo_close(trial);
    return valid;
}

/* Of several disks one may hang, so the start looks for the identity, and a reload does not. */
static bool may_have_joined(const struct settings *settings)
{
    return settings->cache_folders.count > 1 ||
           (settings->state_dir && state_folder_has_identity(settings->state_dir)) ||
           state_folder_has_identity(settings->cache_folders.items->path);
}

/* A token that is named must be there only until the surrogate has joined. */
static bool read_token(struct settings *settings, struct error *error)
{
    bool has_joined = may_have_joined(settings);
    if (has_joined && (!settings->token_file || access(settings->token_file, F_OK) != 0))
        return true;
    if (!settings->token_file)
        return FAIL(error, "--token-file: is needed with --controller; copy its join.token");
    settings->token = secret_read_file(settings->token_file, error);
    if (!settings->token)
        error_prefix(error, "--token-file");
    return settings->token != NULL;
}

static bool validate_routing(const struct settings *settings, struct error *error)
{
    if (settings->public_addresses.count > PUBLIC_MAX_ADDRESSES)
        return FAIL(error, "--public-address: there can be %d at most", PUBLIC_MAX_ADDRESSES);
    struct geo *trial = NULL;
    bool valid = settings_open_geo(settings, &trial, error);
    geo_warn_if_useless(trial, settings->geoip);
    geo_close(trial);
    return valid;
}

static bool validate_controllers(const struct settings *settings, struct error *error)
{
    for (size_t i = 0; i < settings->controllers.count; i++) {
        const struct server_url *controller = &settings->controllers.items[i];
        if (!controller->secure && !server_url_is_loopback(controller) &&
            !settings->allow_plaintext)
            return FAIL(error,
                        "--controller: beyond loopback, the fleet's secrets would travel "
                        "unencrypted; write https://, or in a testbed add --allow-plaintext");
    }
    return true;
}

static bool validate_in_fleet(struct settings *settings, struct error *error)
{
    if (settings->origin.text[0] || json_array_size(settings->sites))
        return FAIL(error, "--controller: sites then come from the controller; leave out --origin "
                           "and the [site] sections");
    if (settings->acme.agrees_to_terms)
        return FAIL(error, "--acme-agree-terms: in a fleet the controller obtains the "
                           "certificates; give it the --acme settings");
    json_decref(settings->sites);
    settings->sites = NULL;
    if (!validate_controllers(settings, error))
        return false;
    if (!settings->peer_advertise && address_is_wildcard(&settings->peer_listen))
        return FAIL(error, "--peer-advertise: is needed, since --peer-listen names no one address");
    return validate_routing(settings, error) && read_token(settings, error);
}

static char *default_name(void)
{
    char host[256] = "";
    struct error unused;
    gethostname(host, sizeof host - 1);
    host[strcspn(host, ".")] = '\0';
    return memory_copy_text(fleet_check_name(host, &unused) ? host : "surrogate");
}

static const char *variable(const char *name)
{
    const char *value = getenv(name);
    return value && *value ? value : NULL;
}

static char *default_cache_dir(void)
{
    if (geteuid() != 0 && variable("XDG_CACHE_HOME"))
        return memory_format("%s/surrogate", variable("XDG_CACHE_HOME"));
    if (geteuid() != 0 && variable("HOME"))
        return memory_format("%s/.cache/surrogate", variable("HOME"));
    return memory_copy_text("/var/cache/surrogate");
}

static int64_t count_cores(void)
{
    cpu_set_t allowed;
    return sched_getaffinity(0, sizeof allowed, &allowed) == 0
               ? MIN(CPU_COUNT(&allowed), MAX_WORKERS)
               : 1;
}

static void choose_ports(struct address_list *ports)
{
    while (ports->count < COUNT_OF(ports->items) &&
           sockets_stream_address(ports->count, &ports->items[ports->count]))
        ports->count++;
    if (!ports->count)
        address_parse(":8080", &ports->items[ports->count++], &(struct error){0});
}

static void choose_policy(struct settings *settings)
{
    bool has_weight = settings->origin_weight >= 0;
    if (!has_weight)
        settings->origin_weight = COST_USUAL_WEIGHT;
    if (settings->objective_name)
        policy_parse_objective(settings->objective_name, &settings->objective, &(struct error){0});
    if (!settings->policy)
        settings->policy = memory_copy_text(policy_default(
            settings->objective_name != NULL, has_weight || settings_name_a_fleet(settings)));
}

static void derive(struct settings *settings)
{
    if (!settings->listen.count && !settings->listen_tls.count)
        choose_ports(&settings->listen);
    if (!settings->name)
        settings->name = default_name();
    if (!settings->cache_dirs.count) {
        char *folder = default_cache_dir();
        words_add(&settings->cache_dirs, folder);
        free(folder);
    }
    if (!settings->workers)
        settings->workers = count_cores();
    choose_policy(settings);
    settings->config.set_cookie =
        (enum cookie_handling)find_word(cookie_handling_names, settings->set_cookie);
    settings->config.log_format =
        strcmp(settings->access_log, "off") == 0
            ? LOG_OFF
            : (enum log_format)(LOG_COMBINED + find_word(log_words, settings->access_log_format));
}

static bool validate(void *context, struct error *error)
{
    struct settings *settings = context;
    derive(settings);
    if (!cache_folders_parse(&settings->cache_dirs, settings->capacity, &settings->cache_folders,
                             error)) {
        error_prefix(error, "--cache-dir");
        return false;
    }
    if (!validate_quic(settings, error) || !validate_tls(settings, error) ||
        !acme_settings_finish(&settings->acme, error))
        return false;
    if (settings->origin_ca && access(settings->origin_ca, R_OK) != 0)
        return FAIL(error, "--origin-ca: cannot read %s: %s", settings->origin_ca, strerror(errno));
    if (settings->origin_ca && !public_trust_check_file(settings->origin_ca, error)) {
        error_prefix(error, "--origin-ca");
        return false;
    }
    if (!settings->origin_ca && variable("SSL_CERT_FILE"))
        settings->origin_ca = memory_copy_text(variable("SSL_CERT_FILE"));
    return settings_name_a_fleet(settings) ? validate_in_fleet(settings, error)
                                           : validate_alone(settings, error);
}

static const struct settings_program program = {
    .name = "surrogated",
    .variable_prefix = "SURROGATED_",
    .summary = "An HTTP cache for the edge, alone with --origin or in a fleet with --controller.",
    .table = table,
    .count = COUNT_OF(table),
    .read_section = read_section,
    .validate = validate,
};

static struct settings *create(void)
{
    struct settings *settings = memory_zeroed(1, sizeof *settings);
    settings->origin_weight = -1; /* These two are not set. */
    settings->origin_bias = (struct origin_bias){-1, -1};
    settings->sites = json_array();
    settings->sites_by_name = json_object();
    return settings;
}

int surrogated_settings_read(int argc, char **argv, struct settings **settings)
{
    *settings = create();
    return settings_read(&program, argc, argv, *settings);
}

struct settings *surrogated_settings_read_again(int argc, char **argv, struct error *error)
{
    struct settings *settings = create();
    if (settings_read_again(&program, argc, argv, settings, error))
        return settings;
    surrogated_settings_free(settings);
    return NULL;
}

void surrogated_settings_warn_of_restart(const struct settings *running,
                                         const struct settings *wanted)
{
    settings_warn_of_restart(&program, running, wanted);
}

void surrogated_settings_free(struct settings *settings)
{
    acme_settings_free(&settings->acme);
    settings_free(&program, settings);
    cache_folders_free(&settings->cache_folders);
    json_decref(settings->sites_by_name);
    json_decref(settings->sites);
    free(settings->token);
    free(settings);
}
