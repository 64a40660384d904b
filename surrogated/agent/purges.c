/*
 * Follows the controller's log of purges, and holds the lease that comes with it:
 *
 *   poll ──► apply, in memory ──► save ──► the next poll, which acknowledges
 *
 * The file holds the place in the log, and the purges that the sweeper has yet to finish.
 */
#include "surrogated/agent/agent_private.h"

#include <sys/param.h>

#include "common/base/log.h"

#define PURGES_FILE "purges.json"
#define RETRY_INTERVAL (250 * MILLISECOND)

static void read_words(const json_t *purge, const char *field, struct words *words)
{
    const json_t *list = json_object_get(purge, field);
    for (size_t i = 0; i < json_array_size(list); i++)
        if (json_is_string(json_array_get(list, i)))
            words_add(words, json_string_value(json_array_get(list, i)));
}

/* What a later release may add is read as more than it means, and never as less. */
static void apply(struct agent *agent, json_t *purge)
{
    const char *force = message_text(purge, "force");
    struct purge_order order = {
        .mark = message_integer(purge, "mark"),
        .time = message_integer(purge, "time"),
        .force = strcmp(force, "soft") == 0         ? PURGE_SOFT
                 : strcmp(force, "revalidate") == 0 ? PURGE_REVALIDATE
                                                    : PURGE_HARD,
        .site = json_string_value(json_object_get(purge, "site")),
    };
    read_words(purge, "paths", &order.paths);
    read_words(purge, "prefixes", &order.prefixes);
    read_words(purge, "tags", &order.tags);
    if (order.paths.count + order.prefixes.count + order.tags.count == 0)
        words_add(&order.prefixes, "");
    purging_apply(agent->options.service->cache, &order);
    sweeper_add(agent->sweeper, &order);
    json_array_append(agent->purges.unswept, purge);
    words_free(&order.paths);
    words_free(&order.prefixes);
    words_free(&order.tags);
}

void purges_apply(struct agent *agent, json_t *purge)
{
    json_object_set_new(purge, "mark",
                        json_integer(purging_mark(agent->options.service->cache) + 1));
    json_object_set_new(purge, "time", json_integer(clock_wall()));
    apply(agent, purge);
}

/* ---- The file ---- */

void purges_save(struct agent *agent, saved_sequel *sequel)
{
    const struct service *service = agent->options.service;
    json_t *file =
        json_pack("{sI ss sI sO}", "number", (json_int_t)service->consistency->purge_applied,
                  "stamp", agent->purges.stamp, "mark", (json_int_t)purging_mark(service->cache),
                  "unswept", agent->purges.unswept);
    saved_write_then(&agent->saved_at_once, PURGES_FILE, file, sequel, agent);
    json_decref(file);
}

static void poll_once_saved(void *context, bool is_saved)
{
    struct agent *agent = context;
    agent->purges.is_saving = false;
    agent->purges.is_saved = is_saved;
    call_after(&agent->purges.poll, 0);
}

void purges_forget_swept(void *context, int64_t mark)
{
    struct agent *agent = context;
    json_t *unswept = json_array();
    for (size_t i = 0; i < json_array_size(agent->purges.unswept); i++)
        if (message_integer(json_array_get(agent->purges.unswept, i), "mark") > mark)
            json_array_append(unswept, json_array_get(agent->purges.unswept, i));
    json_decref(agent->purges.unswept);
    agent->purges.unswept = unswept;
    purges_save(agent, NULL);
}

static void move_to(struct agent *agent, const json_t *place)
{
    agent->options.service->consistency->purge_applied = message_integer(place, "number");
    snprintf(agent->purges.stamp, sizeof agent->purges.stamp, "%s", message_text(place, "stamp"));
}

/* Without the file, nothing shows that a cache which has seen purges has finished them. */
static void resume(struct agent *agent)
{
    const struct service *service = agent->options.service;
    json_t *file = saved_read(&agent->saved, PURGES_FILE);
    const json_t *unswept = json_object_get(file, "unswept");
    if (!json_is_array(unswept) && purging_mark(service->cache) > 0) {
        log_warning("%s/" PURGES_FILE " is lost, so all that is stored is purged",
                    agent->saved.folder);
        json_t *everything = json_object();
        purges_apply(agent, everything);
        json_decref(everything);
    } else if (json_is_array(unswept)) {
        purging_resume(service->cache, message_integer(file, "mark"));
        for (size_t i = 0; i < json_array_size(unswept); i++)
            apply(agent, json_array_get(unswept, i));
        service->consistency->purge_heard = message_integer(file, "number");
        move_to(agent, file);
    }
    json_decref(file);
}

/* ---- The poll ---- */

static void begin_poll(struct call *call)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, purges.poll);
    struct purges *purges = &agent->purges;
    if (purges->is_saving)
        return;
    json_t *message =
        json_pack("{sI ss sb sb sI}", "number",
                  (json_int_t)agent->options.service->consistency->purge_applied, "stamp",
                  purges->stamp, "saved", purges->is_saved, "wait", purges->is_current, "terms",
                  (json_int_t)agent->desired_state.saved_epoch);
    purges->asked = clock_since_boot();
    link_send(&agent->link, call, "/purges", "", message);
    json_decref(message);
}

static void take_purges(struct agent *agent, const json_t *list)
{
    const json_t *last = json_array_get(list, json_array_size(list) - 1);
    agent->options.service->consistency->purge_heard = message_integer(last, "number");
    for (size_t i = 0; i < json_array_size(list); i++)
        purges_apply(agent, json_array_get(list, i));
    move_to(agent, last);
}

static bool lists_objects(const json_t *list)
{
    bool valid = json_is_array(list);
    for (size_t i = 0; i < json_array_size(list); i++)
        valid = valid && json_is_object(json_array_get(list, i));
    return valid;
}

/* The lease counts from the asking, so it ends here before it does at the controller. */
static void end_poll(struct call *call, const struct call_result *result)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, purges.poll);
    struct purges *purges = &agent->purges;
    struct error unused;
    json_t *reply = link_poll_reply(result, "purges", &unused);
    const json_t *list = json_object_get(reply, "purges");
    if (!lists_objects(list)) {
        purges->is_current = false;
        call_after(call, RETRY_INTERVAL);
        json_decref(reply);
        return;
    }
    if (json_array_size(list))
        take_purges(agent, list);
    int64_t lease = MIN(message_integer(reply, "lease_ms"), DAY / MILLISECOND) * MILLISECOND;
    if (lease > 0)
        agent->options.service->consistency->lease_end = purges->asked + lease;
    purges->is_current = lease > 0;
    purges->is_saving = json_array_size(list) || !purges->is_saved;
    if (purges->is_saving)
        purges_save(agent, poll_once_saved);
    else
        call_after(call, 0);
    json_decref(reply);
    desired_state_resume(agent);
}

void purges_start(struct agent *agent)
{
    struct purges *purges = &agent->purges;
    *purges = (struct purges){
        .poll = {.begin = begin_poll, .end = end_poll, .limit = 64 * MIB},
        .unswept = json_array(),
        .is_saved = true,
    };
    call_init(&purges->poll, fills_transfers(agent->options.service->fills));
    resume(agent);
}

void purges_poll(struct agent *agent)
{
    agent->purges.is_current = false;
    call_stop(&agent->purges.poll);
    call_after(&agent->purges.poll, 0);
}

void purges_stop(struct agent *agent)
{
    call_free(&agent->purges.poll);
    json_decref(agent->purges.unswept);
}
