/*
 * The running totals that go with each report. While the controller does not take them they are
 * saved as often as they would be reported, so that a kill loses as little without it as with it.
 */
#include "surrogated/agent/agent_private.h"

#define ACCOUNTS_FILE "accounts.json"

/* How long a report may be on its way before the disk stands in for it. */
#define GRACE (250 * MILLISECOND)

struct listing {
    const char *boot_id;
    json_t *rows;
};

static void list_account(void *context, const char *site, const int64_t totals[COUNTER_COUNT])
{
    struct listing *listing = context;
    json_t *row = json_pack("{ss ss}", "boot_id", listing->boot_id, "site", site);
    for (int i = 0; i < COUNTER_COUNT; i++)
        if (totals[i])
            json_object_set_new(row, counter_descriptions[i].name, json_integer(totals[i]));
    if (json_object_size(row) > 2)
        json_array_append(listing->rows, row);
    json_decref(row);
}

static json_t *list_all(const struct agent *agent)
{
    struct listing listing = {agent->options.boot_id, json_array()};
    json_array_extend(listing.rows, agent->accounts.earlier);
    site_counters_visit(agent->options.service->site_counters, list_account, &listing);
    return listing.rows;
}

static void replace(json_t **place, json_t *value)
{
    json_decref(*place);
    *place = value;
}

static void note_saved(void *context, bool is_saved)
{
    struct accounts *accounts = context;
    accounts->is_saving = false;
    if (!is_saved)
        replace(&accounts->safe, NULL);
}

/* Takes over `rows`. */
static void save(struct agent *agent, json_t *rows)
{
    struct accounts *accounts = &agent->accounts;
    if (!json_equal(rows, accounts->safe)) {
        accounts->has_file = accounts->is_saving = true;
        saved_write_then(&agent->saved_at_once, ACCOUNTS_FILE, rows, note_saved, accounts);
    }
    replace(&accounts->safe, rows);
}

static void save_and_repeat(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct agent *agent = argument;
    if (!agent->accounts.is_saving)
        save(agent, list_all(agent));
    loop_schedule(agent->accounts.timer, FLEET_REPORT_INTERVAL);
}

void accounts_start(struct agent *agent)
{
    json_t *saved = saved_read(&agent->saved, ACCOUNTS_FILE);
    agent->accounts = (struct accounts){
        .timer = loop_event(-1, 0, save_and_repeat, agent),
        .earlier = json_array(),
        .safe = saved ? saved : json_array(),
        .has_file = saved != NULL,
    };
    json_array_extend(agent->accounts.earlier, saved);
    loop_schedule(agent->accounts.timer, FLEET_REPORT_INTERVAL);
}

json_t *accounts_report(struct agent *agent)
{
    replace(&agent->accounts.reported, list_all(agent));
    agent->accounts.reported_at = clock_steady();
    return agent->accounts.reported;
}

/* A file that was written while the report was on its way may have more, and so stays. */
void accounts_acknowledge(struct agent *agent)
{
    struct accounts *accounts = &agent->accounts;
    int64_t waited = clock_steady() - accounts->reported_at;
    json_array_clear(accounts->earlier);
    if (waited > GRACE)
        return;
    if (accounts->has_file)
        saved_write(&agent->saved_at_once, ACCOUNTS_FILE, NULL);
    accounts->has_file = false;
    replace(&accounts->safe, json_incref(accounts->reported));
    loop_schedule(accounts->timer, FLEET_REPORT_INTERVAL + GRACE - waited);
}

void accounts_stop(struct agent *agent)
{
    struct accounts *accounts = &agent->accounts;
    event_free(accounts->timer);
    save(agent, list_all(agent));
    json_decref(accounts->earlier);
    json_decref(accounts->reported);
    json_decref(accounts->safe);
}
