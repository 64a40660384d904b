#include "surrogated/daemon.h"

#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/protocol/secret.h"
#include "surrogated/agent/agent.h"
#include "surrogated/agent/lone_agent.h"
#include "surrogated/agent/saved.h"
#include "surrogated/front/front.h"
#include "surrogated/front/tls.h"
#include "surrogated/lone_acme.h"
#include "surrogated/public.h"
#include "surrogated/quic_keys.h"
#include "surrogated/routing/dns_server.h"
#include "surrogated/routing/geo.h"
#include "surrogated/state_folder.h"
#include "surrogated/timekeeper.h"
#include "surrogated/upstream/resolver.h"

enum {
    MOST_KEPT_FILES = 4096,
    MOST_PORTS = 3 * COUNT_OF(((struct address_list *)0)->items) + 2
};

struct daemon {
    const struct settings *first; /* as at the start, for what needs a restart */
    int state_lock;               /* of --state-dir, or -1 */
    char *boot_id;
    char *loop_mark;
    struct address_text peer_address;
    struct consistency consistency;
    struct service service;
    struct resolver *resolver;
    struct geo *geo; /* that the loops' configs point to */
    struct front *front;
    struct quic_keys quic_keys;
    bool has_quic_keys;
    struct agent *agent;
    struct agent *lone_agent; /* in its place, outside a fleet */
    struct lone_acme *lone_acme;
    struct dns_server *dns;
    struct timekeeper *timekeeper;
};

/* All that new settings need and that can fail, made before anything is changed. */
struct preparation {
    SSL_CTX *tls;
    struct geo *geo;
    struct log_sink *log_sink;
    struct front_port ports[MOST_PORTS];
    struct address bound[MOST_PORTS];
    size_t port_count;
    struct runtime_config config;
};

/* What a thread that is stuck in a disk would use if it woke before the process has ended. */
static volatile struct leftovers {
    struct cache *cache;
    struct content_map *map;
    struct budget *budget;
} left_to_hung_threads;

/* The workers are the first loops, and the agent's is the last. */
static size_t count_loops(const struct settings *settings)
{
    return (size_t)settings->workers + 1;
}

static bool settle_state(void *context, const char *earlier, const char *folder,
                         struct error *error)
{
    const struct settings *settings = context;
    if (earlier && !state_folder_move(earlier, folder, error)) {
        error_prefix(error, "cannot move the surrogate's own files to %s", folder);
        return false;
    }
    if (settings_name_a_fleet(settings) && !settings->token && !state_folder_has_identity(folder))
        return FAIL(
            error,
            "--token-file: is needed with --controller, since %s has no " AGENT_IDENTITY_FILE
            "; bring back the disk that has it, or copy the controller's join.token",
            folder);
    if (settings->cache_folders.count > 1 && !settings->state_dir)
        log_warning("the surrogate's own files are in %s, so purges will fail while that disk "
                    "does; give a --state-dir on another disk",
                    folder);
    return true;
}

static bool claim_state(struct daemon *daemon, struct error *error)
{
    const char *folder = daemon->first->state_dir;
    if (!folder || (daemon->state_lock = state_folder_claim(folder, error)) >= 0)
        return true;
    error_prefix(error, "--state-dir");
    return false;
}

static bool open_cache(struct service *service, const struct settings *settings, size_t file_limit,
                       struct error *error)
{
    service->map = content_map_create(
        settings->origin_weight, settings_name_a_bias(settings) ? &settings->origin_bias : NULL);
    int64_t capacity = cache_folders_capacity(&settings->cache_folders);
    struct cache_options cache_options = {
        .folders = settings->cache_folders.items,
        .folder_count = settings->cache_folders.count,
        .capacity = capacity,
        .disk_timeout = settings->disk_timeout,
        .disk_grace = settings->disk_grace,
        .state_folder = settings->state_dir,
        .check_folder = saved_check_formats,
        .settle_state = settle_state,
        .state_context = (void *)settings,
        .memory = settings->memory,
        .static_share = settings->static_share,
        .policy = {.name = settings->policy,
                   .period = settings->rp_period,
                   .capacity = capacity,
                   .objective = settings->objective},
        .appraise = content_map_appraise,
        .appraise_context = service->map,
        .open_files = MIN(file_limit / 8, MOST_KEPT_FILES),
        .loop_count = count_loops(settings),
    };
    service->cache = cache_open(&cache_options, error);
    if (!service->cache)
        content_map_free(service->map);
    return service->cache != NULL;
}

static bool open_service(struct service *service, const struct settings *settings,
                         struct resolver *resolver, size_t file_limit, struct error *error)
{
    if (!open_cache(service, settings, file_limit, error))
        return false;
    size_t loop_count = count_loops(settings);
    service->configs = memory_zeroed(loop_count, sizeof *service->configs);
    service->budget = budget_create(settings->client_memory);
    service->keyring = keyring_create();
    service->rate_table = rate_table_create();
    service->passwords = passwords_create();
    service->site_counters = site_counters_create(loop_count);
    service->sites = sites_create(service->site_counters, loop_count);
    service->certificates = certificates_create();
    service->challenges = challenges_create();
    service->access_log = access_log_create(loop_count, service->name);
    size_t workers = (size_t)settings->workers;
    service->gauge = memory_zeroed(1, sizeof *service->gauge + workers * sizeof(_Atomic double));
    service->gauge->worker_count = workers;
    service->timings = memory_zeroed(workers, sizeof *service->timings);
    if (settings_name_a_fleet(settings)) {
        service->router = router_create(service->name);
        service->dns_counters = memory_zeroed(1, sizeof *service->dns_counters);
        service->demand = demand_create(workers);
        if (settings->recent_requests)
            service->recent_requests = recent_requests_create(workers, settings->recent_requests);
        service->consistency->needs_lease = true;
    }
    service->purge_relay = purge_relay_create(settings_name_a_fleet(settings));
    service->fills = fills_create(&(struct fills_options){
        .cache = service->cache,
        .map = service->map,
        .keyring = service->keyring,
        .resolver = resolver,
        .consistency = service->consistency,
        .site_counters = service->site_counters,
        .configs = service->configs,
        .name = service->name,
        .loop_mark = service->loop_mark,
        .origin_ca = settings->origin_ca,
        .loop_count = loop_count,
    });
    return true;
}

static void close_service(struct service *service)
{
    if (!service->cache)
        return;
    fills_free(service->fills);
    if (service->demand) {
        router_free(service->router);
        free(service->dns_counters);
        demand_free(service->demand);
    }
    recent_requests_free(service->recent_requests);
    purge_relay_free(service->purge_relay);
    passwords_free(service->passwords);
    rate_table_free(service->rate_table);
    keyring_free(service->keyring);
    access_log_free(service->access_log);
    challenges_free(service->challenges);
    certificates_free(service->certificates);
    sites_free(service->sites);
    site_counters_free(service->site_counters);
    if (cache_close(service->cache)) {
        content_map_free(service->map);
        budget_free(service->budget);
    } else {
        left_to_hung_threads = (struct leftovers){service->cache, service->map, service->budget};
    }
    free(service->timings);
    free(service->gauge);
    free(service->configs);
}

/* ---- Settings ---- */

static void add_port(struct preparation *prepared, const char *flag, enum port port, bool is_tls,
                     const struct address *address)
{
    prepared->ports[prepared->port_count++] =
        (struct front_port){flag, port, is_tls, .address = *address};
}

/* The TLS ports come first, then the plain ones and those of QUIC, and the peers' last. */
static void list_ports(struct preparation *prepared, const struct daemon *daemon,
                       const struct settings *settings)
{
    for (size_t i = 0; i < settings->listen_tls.count; i++)
        add_port(prepared, "--listen-tls", PORT_CLIENT, true, &settings->listen_tls.items[i]);
    for (size_t i = 0; i < settings->listen.count; i++)
        add_port(prepared, "--listen", PORT_CLIENT, false, &settings->listen.items[i]);
    for (size_t i = 0; i < settings->listen_quic.count; i++) {
        add_port(prepared, "--listen-quic", PORT_CLIENT, true, &settings->listen_quic.items[i]);
        prepared->ports[prepared->port_count - 1].is_quic = true;
    }
    if (settings->admin_listen.length)
        add_port(prepared, "--admin-listen", PORT_ADMIN, false, &settings->admin_listen);
    if (settings_name_a_fleet(daemon->first))
        add_port(prepared, "--peer-listen", PORT_PEER, true, &daemon->first->peer_listen);
}

static bool open_log(const struct settings *settings, struct log_sink **sink, struct error *error)
{
    if (settings->config.log_format == LOG_OFF ||
        (*sink = log_sink_open(settings->access_log, error)))
        return true;
    error_prefix(error, "--access-log");
    return false;
}

static json_t *describe_public(const struct settings *settings, const struct preparation *prepared)
{
    int port =
        settings->listen.count ? address_port(&prepared->bound[settings->listen_tls.count]) : 0;
    return public_describe(settings, port, &prepared->config);
}

static bool has_quic_on(const struct preparation *prepared, int port)
{
    for (size_t i = 0; i < prepared->port_count; i++)
        if (prepared->ports[i].is_quic && address_port(&prepared->bound[i]) == port)
            return true;
    return false;
}

static void note_ports(struct preparation *prepared, const struct settings *settings)
{
    struct runtime_config *config = &prepared->config;
    size_t first_quic = settings->listen_tls.count + settings->listen.count;
    config->tls_port = settings->listen_tls.count ? address_port(&prepared->bound[0]) : 0;
    config->quic_port =
        settings->listen_quic.count ? address_port(&prepared->bound[first_quic]) : 0;
    config->quic_mirrors_tls = config->quic_port != 0;
    for (size_t i = 0; i < settings->listen_tls.count; i++)
        config->quic_mirrors_tls &= has_quic_on(prepared, address_port(&prepared->bound[i]));
}

static void discard(struct preparation *prepared)
{
    geo_close(prepared->geo);
    SSL_CTX_free(prepared->tls);
    log_sink_close(prepared->log_sink);
    free(prepared);
}

static struct preparation *prepare(struct daemon *daemon, const struct settings *settings,
                                   struct error *error)
{
    struct preparation *prepared = memory_zeroed(1, sizeof *prepared);
    prepared->config = settings->config;
    list_ports(prepared, daemon, settings);
    bool has_tls = settings->listen_tls.count > 0;
    if (has_tls)
        prepared->tls =
            tls_context_create(&settings->tls_certs, &settings->tls_keys, &daemon->service, error);
    if ((has_tls && !prepared->tls) || !open_log(settings, &prepared->log_sink, error) ||
        !settings_open_geo(settings, &prepared->geo, error) ||
        !front_bind(daemon->front, prepared->ports, prepared->port_count, prepared->bound, error)) {
        discard(prepared);
        return NULL;
    }
    prepared->config.geo = prepared->geo;
    note_ports(prepared, settings);
    return prepared;
}

static void apply(struct daemon *daemon, const struct settings *settings,
                  struct preparation *prepared)
{
    struct service *service = &daemon->service;
    struct error unused; /* The settings have checked them. */
    if (settings->sites)
        sites_replace(service->sites, settings->sites, &unused);
    cache_resize_memory(service->cache, settings->memory);
    budget_set_limit(service->budget, settings->client_memory);
    if (daemon->dns)
        dns_server_set_rate_limit(daemon->dns, settings->dns_rate_limit);
    access_log_direct(service->access_log, prepared->log_sink);
    prepared->log_sink = NULL;
    if (daemon->agent) {
        router_set_geo(service->router, geo_retain(prepared->geo));
        agent_tune(daemon->agent, &prepared->config, describe_public(settings, prepared));
    }
    service->certificate_expiry = prepared->tls ? tls_context_expiry(prepared->tls) : 0;
    if (service->certificate_expiry &&
        service->certificate_expiry - clock_wall() < PKI_EXPIRY_NOTICE)
        log_warning("a --tls-cert has expired, or will within 14 days; renew it and reload");
    if (settings->listen_quic.count && !daemon->has_quic_keys) {
        quic_keys_load(&daemon->quic_keys, cache_state_folder(service->cache));
        daemon->has_quic_keys = true;
    }
    quic_keys_renew(&daemon->quic_keys);
    front_apply(daemon->front, service, &prepared->config, prepared->tls, &daemon->quic_keys);
    geo_close(daemon->geo);
    daemon->geo = geo_retain(prepared->geo);
    if (daemon->lone_acme)
        lone_acme_apply(daemon->lone_acme, settings);
}

bool daemon_reload(struct daemon *daemon, const struct settings *settings, struct error *error)
{
    if (settings_name_a_fleet(settings) != settings_name_a_fleet(daemon->first))
        return FAIL(error, "--controller: joining or leaving a fleet needs a restart");
    struct preparation *prepared = prepare(daemon, settings, error);
    if (!prepared)
        return false;
    resolver_set_servers(daemon->resolver, settings->resolvers.items, settings->resolvers.count);
    apply(daemon, settings, prepared);
    discard(prepared);
    return true;
}

void daemon_reopen_log(struct daemon *daemon, const struct settings *settings)
{
    struct log_sink *sink = NULL;
    struct error error;
    if (open_log(settings, &sink, &error))
        access_log_direct(daemon->service.access_log, sink);
    else
        log_warning("%s", error.message);
}

/* ---- Starting and stopping ---- */

static void start_agent(struct daemon *daemon, const struct preparation *prepared)
{
    const struct settings *settings = daemon->first;
    size_t loop_index = count_loops(settings) - 1;
    daemon->peer_address = address_format(&prepared->bound[prepared->port_count - 1]);
    daemon->service.configs[loop_index] = prepared->config;
    daemon->agent = agent_start(&(struct agent_options){
        .service = &daemon->service,
        .loop_index = loop_index,
        .controllers = &settings->controllers,
        .token = settings->token,
        .boot_id = daemon->boot_id,
        .peer_address =
            settings->peer_advertise ? settings->peer_advertise : daemon->peer_address.text,
        .public = describe_public(settings, prepared),
        .folder = cache_state_folder(daemon->service.cache),
        .origin_weight = settings->origin_weight,
        .push_rate = settings->push_rate,
        .probe_interval = settings->probe_interval,
        .answers_dns = daemon->dns != NULL,
    });
}

static bool start_dns(struct daemon *daemon, struct error *error)
{
    const struct address_list *addresses = &daemon->first->dns_listen;
    if (!addresses->count)
        return true;
    daemon->dns = dns_server_start(addresses->items, addresses->count, daemon->service.router,
                                   daemon->service.dns_counters, error);
    if (!daemon->dns)
        error_prefix(error, "--dns-listen");
    return daemon->dns != NULL;
}

static bool open_acme(struct daemon *daemon, struct error *error)
{
    return settings_name_a_fleet(daemon->first) ||
           (daemon->lone_acme = lone_acme_open(&daemon->service, daemon->first, error));
}

static struct buffer list_folders_in_use(struct cache *cache)
{
    struct buffer folders = {0};
    for (size_t i = 0; i < cache_disk_count(cache); i++) {
        struct disk_usage disk = cache_disk_usage(cache, i);
        if (disk.is_in_use)
            buffer_format(&folders, "%s%s", folders.length ? ", " : "", disk.path);
    }
    return folders;
}

static void log_ready(const struct daemon *daemon, const struct preparation *prepared)
{
    struct buffer addresses = {0};
    for (size_t i = 0; i < prepared->port_count && prepared->ports[i].port == PORT_CLIENT; i++)
        buffer_format(&addresses, "%s%s%s", i ? ", " : "", address_format(&prepared->bound[i]).text,
                      prepared->ports[i].is_quic  ? " (HTTP/3)"
                      : prepared->ports[i].is_tls ? " (TLS)"
                                                  : "");
    struct buffer folders = list_folders_in_use(daemon->service.cache);
    struct cache_usage usage = cache_usage(daemon->service.cache);
    log_info("ready: %s listens on %s, and has %lld objects (%s of %s) in %s", daemon->first->name,
             buffer_span(&addresses).data,
             (long long)usage.in_static.objects + usage.in_dynamic.objects,
             units_format_size(usage.in_static.bytes + usage.in_dynamic.bytes).text,
             units_format_size(usage.capacity).text, buffer_span(&folders).data);
    buffer_free(&folders);
    buffer_free(&addresses);
}

struct daemon *daemon_start(const struct settings *settings, struct error *error)
{
    size_t file_limit = files_raise_limit();
    struct daemon *daemon = memory_zeroed(1, sizeof *daemon);
    daemon->first = settings;
    daemon->state_lock = -1;
    daemon->boot_id = secret_generate(8);
    daemon->loop_mark = memory_format(FILL_LOOP_PREFIX "%s", daemon->boot_id);
    daemon->service = (struct service){.name = settings->name,
                                       .loop_mark = daemon->loop_mark,
                                       .consistency = &daemon->consistency};
    daemon->resolver = resolver_create(settings->resolvers.items, settings->resolvers.count);
    daemon->front = front_create((size_t)settings->workers);

    struct preparation *prepared = prepare(daemon, settings, error);
    bool started = prepared && claim_state(daemon, error) &&
                   open_service(&daemon->service, settings, daemon->resolver, file_limit, error) &&
                   open_acme(daemon, error) && start_dns(daemon, error);
    if (started) {
        const char *state_folder = cache_state_folder(daemon->service.cache);
        daemon->timekeeper = timekeeper_start(state_folder);
        daemon->service.gauge->connections = front_connections(daemon->front);
        if (settings_name_a_fleet(settings))
            start_agent(daemon, prepared);
        else
            daemon->lone_agent = lone_agent_start(&daemon->service, count_loops(settings) - 1,
                                                  state_folder, settings->origin_weight);
        cache_trim(daemon->service.cache); /* now that the static partition is known */
        apply(daemon, settings, prepared);
        log_ready(daemon, prepared);
    }
    if (prepared)
        discard(prepared);
    if (started)
        return daemon;
    daemon_stop(daemon);
    return NULL;
}

bool daemon_tidy(struct daemon *daemon)
{
    return front_tidy(daemon->front);
}

void daemon_probe(struct daemon *daemon)
{
    front_probe(daemon->front);
    if (daemon->agent)
        agent_probe(daemon->agent);
    if (daemon->dns)
        dns_server_probe(daemon->dns);
}

void daemon_drain(struct daemon *daemon)
{
    if (daemon->agent)
        agent_drain(daemon->agent);
    front_drain(daemon->front);
}

size_t daemon_connection_count(const struct daemon *daemon)
{
    return *front_connections(daemon->front);
}

struct agent *daemon_agent(const struct daemon *daemon)
{
    return daemon->agent;
}

void daemon_stop(struct daemon *daemon)
{
    dns_server_stop(daemon->dns);
    front_stop(daemon->front);
    if (daemon->service.cache)
        cache_begin_stop(daemon->service.cache);
    struct stop_guard *guard = state_folder_guard_stop(daemon->service.cache);
    lone_acme_close(daemon->lone_acme);
    if (daemon->agent)
        agent_stop(daemon->agent);
    if (daemon->lone_agent)
        lone_agent_stop(daemon->lone_agent);
    timekeeper_stop(daemon->timekeeper);
    state_folder_end_guard(guard);
    close_service(&daemon->service);
    if (daemon->state_lock >= 0)
        close(daemon->state_lock);
    resolver_free(daemon->resolver);
    geo_close(daemon->geo);
    free(daemon->loop_mark);
    free(daemon->boot_id);
    free(daemon);
}
