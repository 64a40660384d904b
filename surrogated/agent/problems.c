/*
 * What is wrong with this surrogate, for each report. The controller puts "Surrogate NAME " before
 * each text and knows nothing else of the kinds, so a new check needs no change there.
 */
#include "surrogated/agent/agent_private.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "common/base/files.h"
#include "surrogated/agent/origin_check.h"
#include "surrogated/routing/geo.h"

/* How long a problem is shown after its count last rose. */
#define REMEMBERED_FOR (20 * SECOND)

/* How long it may take to catch up with a controller that answers. */
#define CATCHING_UP (5 * SECOND)

#define NEARLY_NO_ROOM MIB
#define OVERLOAD 0.9

/* A cause may quote anything, and JSON takes only UTF-8. */
__attribute__((format(printf, 3, 4))) static void add(json_t *list, const char *kind,
                                                      const char *format, ...)
{
    char text[sizeof(struct error)];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    json_array_append_new(list, json_pack("{ss so}", "kind", kind, "text", message_ascii(text)));
}

static bool has_risen_lately(struct watched_count *count, int64_t total)
{
    if (total > count->total)
        count->shown_until = clock_steady() + REMEMBERED_FOR;
    count->total = total;
    return clock_steady() < count->shown_until;
}

/* ---- The disks ---- */

static void measure_disk(struct job *job)
{
    struct agent *agent = CONTAINER_OF(job, struct agent, problems.measuring);
    agent->problems.disk_room = files_room(agent->options.folder);
    agent->problems.is_measuring = false;
}

static void check_one_of_the_disks(const struct disk_usage *disk, json_t *list)
{
    if (!disk->is_in_use)
        add(list, "disk",
            "has taken the disk of %.150s out of use, with its objects: %.250s. It is used again "
            "once it has recovered.",
            disk->path, disk->trouble.message);
    else if (disk->is_stalled)
        add(list, "disk_slow",
            "goes around the disk of %.200s, since %.100s. The disk loses its objects unless it "
            "answers within --disk-grace.",
            disk->path, disk->trouble.message);
    else if (disk->is_slow)
        add(list, "disk_slow",
            "finds the disk of %.200s slow, and goes around it. See that disk's load and health.",
            disk->path);
    else if (disk->usable_capacity < disk->capacity)
        add(list, "disk_space",
            "has room on the disk of %.200s for only %s of its capacity of %s. Free some space, or "
            "lower that size.",
            disk->path, units_format_size(disk->usable_capacity).text,
            units_format_size(disk->capacity).text);
}

/* It goes by the last measurement, since a sick disk must not hold up the agent's loop. */
static void check_disk(struct agent *agent, json_t *list)
{
    struct problems *problems = &agent->problems;
    struct cache *cache = agent->options.service->cache;
    struct cache_usage usage = cache_usage(cache);
    bool has_one_folder = cache_disk_count(cache) == 1 &&
                          strcmp(cache_disk_usage(cache, 0).path, agent->options.folder) == 0;
    for (size_t i = 0; !has_one_folder && i < cache_disk_count(cache); i++) {
        struct disk_usage disk = cache_disk_usage(cache, i);
        check_one_of_the_disks(&disk, list);
    }
    int64_t room = problems->disk_room;
    if (!has_one_folder && room >= 0 && room < NEARLY_NO_ROOM)
        add(list, "disk_space", "has a full disk under its own files in %.200s. Free some space.",
            agent->options.folder);
    else if (has_one_folder && room >= 0 && room + usage.disk_bytes < usage.capacity)
        add(list, "disk_space",
            "has room on its disk for only %s of its capacity of %s. Free some space, or lower "
            "--capacity.",
            units_format_size(room + usage.disk_bytes).text,
            units_format_size(usage.capacity).text);
    else if (room >= 0 && room < NEARLY_NO_ROOM)
        add(list, "disk_space", "has a full disk. Free some space, or lower --capacity.");
    if (has_risen_lately(&problems->write_failures, usage.write_failures))
        add(list, "write_failure",
            "cannot write objects, so they pass uncached. See its log and its disk.");
    if (!atomic_exchange(&problems->is_measuring, true)) {
        problems->measuring = (struct job){.run = measure_disk};
        pool_submit(agent->saved.chores, &problems->measuring);
    }
}

/* ---- The rest ---- */

static void check_incidents(struct agent *agent, json_t *list)
{
    for (enum incident kind = 0; kind < INCIDENT_COUNT; kind++)
        if (has_risen_lately(&agent->problems.incidents[kind], incident_total(kind)))
            add(list, incident_descriptions[kind].name, "%s", incident_descriptions[kind].text);
}

static void check_refusals(struct agent *agent, json_t *list)
{
    static const char *const parts[REFUSAL_COUNT][2] = {
        [REFUSAL_STATE] = {"state", "has not applied the current sites and roster"},
        [REFUSAL_MANIFEST] = {"manifest", "has not got its current list of replicas"},
        [REFUSAL_ROUTING] = {"routing", "keeps an old routing table"},
        [REFUSAL_CERTIFICATE] = {"certificate", "cannot use a certificate"},
    };
    for (size_t i = 0; i < REFUSAL_COUNT; i++)
        if (agent->desired_state.refusals[i].message[0])
            add(list, parts[i][0], "%s: %.300s. See its log, and whether it needs an upgrade.",
                parts[i][1], agent->desired_state.refusals[i].message);
}

/* While reports fail too, the controller shows this surrogate as down. */
static void check_purges(struct agent *agent, json_t *list)
{
    struct problems *problems = &agent->problems;
    const struct reports *reports = &agent->reports;
    if (!reports->is_in_touch || !consistency_lacks_lease(agent->options.service->consistency))
        problems->in_step = clock_steady();
    else if (clock_steady() - problems->in_step > CATCHING_UP)
        add(list, "purges",
            "reports, but does not hear of purges or changes. See its log, and any proxy between "
            "it and the controller.");
}

struct failing_origins {
    size_t count;
    struct error first;
};

static void note_unreachable(void *context, const struct site *site, const struct origin_pool *pool)
{
    struct failing_origins *failing = context;
    if (failing->count++ == 0)
        failing->first = origin_check_subject(site, pool);
}

static void check_origins(struct agent *agent, json_t *list)
{
    struct failing_origins failing = {0};
    origins_visit_failing(agent->origins, note_unreachable, &failing);
    if (failing.count == 1)
        add(list, "origin", "cannot reach the origin of %s. Its log says why.",
            failing.first.message);
    else if (failing.count)
        add(list, "origin", "cannot reach the origins of %s and %zu more. Its log says why.",
            failing.first.message, failing.count - 1);
}

static void note_unhealthy(void *context, const struct site *site, const struct origin_pool *pool,
                           const struct origin *origin, struct origin_state *state)
{
    struct failing_origins *failing = context;
    if (state->is_unhealthy && failing->count++ == 0)
        error_set(&failing->first, "%s of %s", origin->server.text,
                  origin_check_subject(site, pool).message);
}

static void check_health(struct agent *agent, json_t *list)
{
    struct failing_origins failing = {0};
    struct site_view *view = sites_view(agent->options.service->sites);
    site_view_visit_checked(view, note_unhealthy, &failing);
    site_view_release(view);
    if (failing.count == 1)
        add(list, "origin_health", "finds that origin %s fails its health check. Its log says why.",
            failing.first.message);
    else if (failing.count)
        add(list, "origin_health",
            "finds that origin %s and %zu more fail their health checks. Its log says why.",
            failing.first.message, failing.count - 1);
}

static void check_countries(struct agent *agent, json_t *list)
{
    const struct service *service = agent->options.service;
    struct site_view *view = sites_view(service->sites);
    const struct served_site *served = site_view_using_country(view);
    if (served && !geo_has_countries(config_now(service->configs)->geo))
        add(list, "geoip",
            "does not know its clients' countries, which the rules of site %s need. Give it "
            "--geoip with a database of countries or cities.",
            served->site.name);
    site_view_release(view);
}

static void check_host(struct agent *agent, json_t *list)
{
    int64_t jump = clock_ignored_jump();
    if (jump)
        add(list, "clock_jump",
            "ignores a jump of its clock by %+" PRId64 " s, unless that lasts. See its NTP.",
            jump / SECOND);
    int64_t expiry = agent->options.service->certificate_expiry;
    if (expiry && expiry - clock_wall() < PKI_EXPIRY_NOTICE)
        add(list, "own_certificate",
            "has a --tls-cert that %s. Renew it, and reload the surrogate.",
            expiry > clock_wall() ? "expires within 14 days" : "has expired");
    if (agent->health.meter.smoothed > OVERLOAD)
        add(list, "overload",
            "is at its limit of CPU or connections. Give it more, or add a surrogate.");
}

json_t *problems_report(struct agent *agent)
{
    static void (*const checks[])(struct agent * agent, json_t * list) = {
        check_disk,    check_incidents, check_refusals,  check_purges,
        check_origins, check_health,    check_countries, check_host};
    json_t *list = json_array();
    for (size_t i = 0; i < COUNT_OF(checks); i++)
        checks[i](agent, list);
    return list;
}
