#include "surrogated/settings.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/fleet.h"
#include "common/memory.h"
#include "common/policy/policy.h"
#include "common/secret.h"
#include "common/site.h"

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

static const struct setting table[] = {
    ROW("listen", ADDRESSES, listen, "ADDR:PORT", ":8080", "A port for clients; repeatable"),
    ROW("origin", SERVER, origin, "URL", NULL, "Run alone, in front of this server"),
    ROW("origin-ca", TEXT, origin_ca, "FILE", NULL, "Trust these authorities, not the system's"),
    ROW("name", TEXT, name, "NAME", NULL, "Its name in Cache-Status and the fleet [host name]",
        .check = fleet_check_name),
    ROW("workers", NUMBER, workers, "N", NULL, "Threads that serve [one per core]", .least = 1,
        .most = MAX_WORKERS),
    ROW("admin-listen", ADDRESS, admin_listen, "ADDR:PORT", NULL, "Serve /healthz and /metrics"),

    ROW("cache-dir", TEXT, cache_dir, "DIR", NULL,
        "The store's folder [/var/cache/surrogate; ~/.cache/surrogate unless root]"),
    ROW("capacity", SIZE, capacity, "SIZE", "1G", "The store's size on disk", .least = KIB,
        .most = 1024 * 1024 * GIB),
    ROW("memory", SIZE, memory, "SIZE", "256M", "The memory tier's size"),
    ROW("static-share", RATIO, static_share, "R", "0.5", "The part of it that pushes may take"),
    ROW("policy", TEXT, policy, "NAME", "rp", "What the dynamic partition evicts by: rp or lru",
        .check = policy_check_name),
    ROW("rp-period", TIME, rp_period, "TIME", "2d", "The period of R-P", .least = MILLISECOND,
        .most = 365 * DAY),

    ROW("controller", SERVER, controller, "URL", NULL, "Join this controller's fleet"),
    ROW("token-file", TEXT, token_file, "FILE", NULL, "A copy of the controller's join.token"),
    ROW("peer-listen", ADDRESS, peer_listen, "ADDR:PORT", "127.0.0.1:7481", "The port for peers"),
    ROW("peer-advertise", TEXT, peer_advertise, "HOST:PORT", NULL,
        "Where peers should connect [as --peer-listen]", .check = check_peer_address),
    ROW("allow-plaintext", BOOLEAN, allow_plaintext, NULL, NULL,
        "Let fleet traffic leave loopback unencrypted"),
    ROW("origin-bias", TIME, origin_bias, "TIME", "10ms",
        "Prefer a peer unless the origin is nearer by more", .most = HOUR),
    ROW("push-rate", SIZE, push_rate, "SIZE", "50M", "Bytes a second that pushes may fetch",
        .least = KIB),

    ROW("client-timeout", TIME, client_timeout, "TIME", "60s", "How long a client may stall",
        .least = MILLISECOND, .most = DAY),
    ROW("origin-timeout", TIME, origin_timeout, "TIME", "30s", "How long an origin may stall",
        .least = MILLISECOND, .most = DAY),
    ROW("peer-timeout", TIME, peer_timeout, "TIME", "500ms",
        "How long a peer may stall, beyond three RTTs", .least = MILLISECOND, .most = HOUR),
    ROW("drain-timeout", TIME, drain_timeout, "TIME", "10s",
        "How long requests may go on after SIGTERM", .most = DAY),
};

static const char *name_of(const json_t *definition)
{
    return json_string_value(json_object_get(definition, "name"));
}

static bool begin_site(struct settings *settings, const char *section, struct error *error)
{
    struct span rest = span_of(section);
    if (!span_equal_nocase(span_cut(&rest, ' '), SPAN("site")) || !span_trim(rest).length)
        return FAIL(error,
                    "unknown section; settings stand at the top, and sites under [site NAME]");
    char *name = span_copy(span_trim(rest));
    bool valid = fleet_check_name(name, error);
    for (size_t i = 0; valid && i < json_array_size(settings->sites); i++)
        if (strcmp(name_of(json_array_get(settings->sites, i)), name) == 0)
            valid = FAIL(error, "site %s is defined twice", name);
    if (valid)
        json_array_append_new(settings->sites, json_pack("{ss}", "name", name));
    free(name);
    return valid;
}

static bool read_section(void *context, const char *section, const char *key, const char *value,
                         struct error *error)
{
    struct settings *settings = context;
    if (!key)
        return begin_site(settings, section, error);
    json_t *last = json_array_get(settings->sites, json_array_size(settings->sites) - 1);
    return site_add_setting(last, key, value, error);
}

static bool check_sites(const json_t *definitions, struct error *error)
{
    size_t count = json_array_size(definitions);
    struct site *sites = memory_zeroed(count, sizeof *sites);
    bool valid = true;
    for (size_t i = 0; valid && i < count; i++) {
        const json_t *definition = json_array_get(definitions, i);
        valid = site_from_json(&sites[i], name_of(definition), definition, error);
        for (size_t j = 0; valid && j < i; j++)
            if (site_shared_host(&sites[i], &sites[j]))
                valid = FAIL(error, "hosts: \"%s\" belongs to site %s",
                             site_shared_host(&sites[i], &sites[j]), sites[j].name);
        if (!valid)
            error_prefix(error, "site %s", name_of(definition));
    }
    for (size_t i = 0; i < count; i++)
        site_free(&sites[i]);
    free(sites);
    return valid;
}

static bool validate_alone(struct settings *settings, struct error *error)
{
    /* The site goes by its origin, so that another origin never gets this one's stored replies. */
    const char *origin = settings->origin.text;
    if (origin[0])
        json_array_append_new(settings->sites, json_pack("{ss s[s] s[s]}", "name", origin, "hosts",
                                                         "*", "origins", origin));
    if (json_array_size(settings->sites) == 0)
        return FAIL(error,
                    "nothing to serve: give --origin, --controller, or a [site NAME] section");
    return check_sites(settings->sites, error);
}

static bool check_plaintext(const struct settings *settings, struct error *error)
{
    const char *exposed = NULL;
    if (!address_is_loopback(&settings->peer_listen))
        exposed = "--peer-listen";
    if (!settings->controller.secure && !server_url_is_loopback(&settings->controller))
        exposed = "--controller";
    return !exposed || settings->allow_plaintext ||
           FAIL(error,
                "%s: beyond loopback, the fleet's secrets would travel unencrypted; if that "
                "network is your own, add --allow-plaintext",
                exposed);
}

static bool validate_in_fleet(struct settings *settings, struct error *error)
{
    if (settings->origin.text[0] || json_array_size(settings->sites))
        return FAIL(error, "--controller: sites then come from the controller; leave out --origin "
                           "and the [site] sections");
    json_decref(settings->sites);
    settings->sites = NULL;
    if (!settings->token_file)
        return FAIL(error, "--token-file: is needed with --controller; copy its join.token");
    if (!check_plaintext(settings, error))
        return false;
    if (!settings->peer_advertise && address_is_wildcard(&settings->peer_listen))
        return FAIL(error, "--peer-advertise: is needed, since --peer-listen names no one address");
    settings->token = secret_read_file(settings->token_file, error);
    if (!settings->token)
        error_prefix(error, "--token-file");
    return settings->token != NULL;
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

static bool validate(void *context, struct error *error)
{
    struct settings *settings = context;
    if (!settings->name)
        settings->name = default_name();
    if (!settings->cache_dir)
        settings->cache_dir = default_cache_dir();
    if (!settings->workers)
        settings->workers = count_cores();
    if (settings->origin_ca && access(settings->origin_ca, R_OK) != 0)
        return FAIL(error, "--origin-ca: cannot read %s: %s", settings->origin_ca, strerror(errno));
    if (!settings->origin_ca && variable("SSL_CERT_FILE"))
        settings->origin_ca = memory_copy_text(variable("SSL_CERT_FILE"));
    return settings->controller.text[0] ? validate_in_fleet(settings, error)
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

int surrogated_settings_read(int argc, char **argv, struct settings *settings)
{
    *settings = (struct settings){.sites = json_array()};
    return settings_read(&program, argc, argv, settings);
}

void surrogated_settings_free(struct settings *settings)
{
    settings_free(&program, settings);
    json_decref(settings->sites);
    free(settings->token);
}
