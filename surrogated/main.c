/* surrogated: reads the settings, wires the parts together, and waits for a signal to stop. */
#include <curl/curl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/resource.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/secret.h"
#include "surrogated/agent/agent.h"
#include "surrogated/front/front.h"
#include "surrogated/settings.h"

enum {
    MOST_KEPT_FILES = 4096
};

/* Returns how many descriptors the process may have. */
static size_t raise_file_limit(void)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    struct rlimit raised = {limit.rlim_max, limit.rlim_max};
    return setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}

/* Before any thread starts, so that all inherit the mask and only main sees a signal. */
static sigset_t take_over_signals(void)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    return signals;
}

static bool listen_on(struct front *front, enum port port, const char *flag,
                      struct address *address, struct error *error)
{
    if (front_listen(front, port, address, error))
        return true;
    error_prefix(error, "%s", flag);
    return false;
}

static bool open_ports(struct front *front, struct settings *settings, struct error *error)
{
    for (size_t i = 0; i < settings->listen.count; i++)
        if (!listen_on(front, PORT_CLIENT, "--listen", &settings->listen.items[i], error))
            return false;
    return (!settings->admin_listen.length ||
            listen_on(front, PORT_ADMIN, "--admin-listen", &settings->admin_listen, error)) &&
           (!settings->token ||
            listen_on(front, PORT_PEER, "--peer-listen", &settings->peer_listen, error));
}

/* The workers are the first loops, and the agent's is the last. */
static size_t count_loops(const struct settings *settings)
{
    return (size_t)settings->workers + 1;
}

static bool open_service(struct service *service, const struct settings *settings,
                         size_t file_limit, struct error *error)
{
    size_t loop_count = count_loops(settings);
    struct cache_options cache_options = {
        .folder = settings->cache_dir,
        .capacity = settings->capacity,
        .memory = settings->memory,
        .static_share = settings->static_share,
        .policy = {.name = settings->policy, .period = settings->rp_period},
        .open_files = MIN(file_limit / 8, MOST_KEPT_FILES),
        .loop_count = loop_count,
    };
    service->cache = cache_open(&cache_options, error);
    if (!service->cache) {
        error_prefix(error, "--cache-dir");
        return false;
    }
    service->map = content_map_create(settings->origin_bias);
    service->ledger = ledger_create(loop_count);
    service->sites = sites_create(service->ledger, loop_count);
    service->demand = settings->token ? demand_create((size_t)settings->workers) : NULL;
    service->fills = fills_create(&(struct fills_options){
        .cache = service->cache,
        .map = service->map,
        .ledger = service->ledger,
        .name = service->name,
        .loop_mark = service->loop_mark,
        .origin_ca = settings->origin_ca,
        .origin_timeout = settings->origin_timeout,
        .peer_timeout = settings->peer_timeout,
        .loop_count = loop_count,
    });
    return !settings->sites || sites_replace(service->sites, settings->sites, error);
}

static void close_service(struct service *service)
{
    if (!service->cache)
        return;
    fills_free(service->fills);
    if (service->demand)
        demand_free(service->demand);
    sites_free(service->sites);
    ledger_free(service->ledger);
    content_map_free(service->map);
    cache_close(service->cache);
}

static void log_ready(const struct service *service, const struct settings *settings)
{
    struct buffer addresses = {0};
    for (size_t i = 0; i < settings->listen.count; i++)
        buffer_format(&addresses, "%s%s", i ? ", " : "",
                      address_format(&settings->listen.items[i]).text);
    struct cache_usage usage = cache_usage(service->cache);
    log_info("ready: %s listens on %s, and has %lld objects (%s of %s) in %s", service->name,
             addresses.data, (long long)usage.in_static.objects + usage.in_dynamic.objects,
             units_format_size(usage.in_static.bytes + usage.in_dynamic.bytes).text,
             units_format_size(usage.capacity).text, settings->cache_dir);
    buffer_free(&addresses);
}

static void await_stop(const sigset_t *signals)
{
    for (int number; (number = sigwaitinfo(signals, NULL)) != SIGTERM && number != SIGINT;)
        if (number == SIGHUP)
            log_info("SIGHUP is ignored; restart to apply new settings");
}

/* A second signal ends the wait. */
static void await_clients(const struct front *front, const sigset_t *signals, int64_t timeout)
{
    int64_t deadline = clock_steady() + timeout;
    int number = 0;
    while (front_connection_count(front) && clock_steady() < deadline && number != SIGTERM &&
           number != SIGINT)
        number = sigtimedwait(signals, NULL, &(struct timespec){.tv_nsec = 10000000});
    if (front_connection_count(front))
        log_warning("closing %zu connections that have not finished",
                    front_connection_count(front));
}

/* Frees the front. */
static void serve(struct front *front, const struct service *service,
                  const struct settings *settings, const char *boot_id, const sigset_t *signals)
{
    struct address_text peer_listen = address_format(&settings->peer_listen);
    struct agent_options agent_options = {
        .service = service,
        .loop_index = count_loops(settings) - 1,
        .controller = settings->controller,
        .token = settings->token,
        .boot_id = boot_id,
        .peer_address = settings->peer_advertise ? settings->peer_advertise : peer_listen.text,
        .folder = settings->cache_dir,
        .push_rate = settings->push_rate,
        .allow_plaintext = settings->allow_plaintext,
    };
    struct agent *agent = settings->token ? agent_start(&agent_options) : NULL;
    cache_trim(service->cache); /* now that the static partition is known */
    front_start(front, service);
    log_ready(service, settings);

    await_stop(signals);
    log_info("stopping");
    if (agent)
        agent_drain(agent);
    front_drain(front);
    await_clients(front, signals, settings->drain_timeout);
    front_stop(front);
    if (agent)
        agent_stop(agent);
}

static int run(struct settings *settings)
{
    sigset_t signals = take_over_signals();
    size_t file_limit = raise_file_limit();
    json_object_seed(0);
    curl_global_init(CURL_GLOBAL_DEFAULT);
    char *boot_id = secret_generate(8);
    char *loop_mark = memory_format(FILL_LOOP_PREFIX "%s", boot_id);
    struct service service = {.name = settings->name, .loop_mark = loop_mark};
    struct front *front = front_create((size_t)settings->workers, settings->client_timeout);

    struct error error;
    bool started =
        open_ports(front, settings, &error) && open_service(&service, settings, file_limit, &error);
    if (started) {
        serve(front, &service, settings, boot_id, &signals);
    } else {
        log_error("%s", error.message);
        front_stop(front);
    }
    close_service(&service);
    free(loop_mark);
    free(boot_id);
    curl_global_cleanup();
    return started ? EXIT_SUCCESS : EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    struct settings settings;
    int status = surrogated_settings_read(argc, argv, &settings);
    if (status == SETTINGS_RUN)
        status = run(&settings);
    surrogated_settings_free(&settings);
    return status;
}
