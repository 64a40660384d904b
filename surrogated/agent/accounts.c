/*
 * The running totals, of which a report has those that the controller may lack. While it does not
 * take them they are saved as often as they would be reported, so that a kill loses as little
 * without it as with it.
 */
#include "surrogated/agent/agent_private.h"

#include <sys/param.h>

#define ACCOUNTS_FILE "accounts.json"

/* How long a report may be on its way before the disk stands in for it. */
#define GRACE (250 * MILLISECOND)

/* How long rows of earlier starts are kept once they have got through, in case they are lost. */
#define EARLIER_KEPT (10 * MINUTE)

/*
 * Rows that have not changed are repeated in turn: slowly always, which also keeps the controller
 * from forgetting their totals, and quickly when it may have lost some.
 */
enum {
    REPORTS_BETWEEN_PORTIONS = 10,
    SLOW_PORTION = 50,
    QUICK_PORTION = 1000
};

static void replace(json_t **place, json_t *value)
{
    json_decref(*place);
    *place = value;
}

/* ---- The rows ---- */

static void note_totals(void *context, const char *site, const int64_t totals[COUNTER_COUNT])
{
    struct agent *agent = context;
    struct accounts *accounts = &agent->accounts;
    const json_t *known = json_object_get(accounts->rows, site);
    bool differs = false;
    for (int i = 0; i < COUNTER_COUNT; i++)
        differs |= totals[i] != message_integer(known, counter_descriptions[i].name);
    if (!differs)
        return;
    json_t *row = json_pack("{ss ss}", "boot_id", agent->options.boot_id, "site", site);
    for (int i = 0; i < COUNTER_COUNT; i++)
        if (totals[i])
            json_object_set_new(row, counter_descriptions[i].name, json_integer(totals[i]));
    json_object_set(accounts->unacknowledged, site, row);
    json_object_set_new(accounts->rows, site, row);
    accounts->changes++;
}

static void gather(struct agent *agent, bool is_last)
{
    struct site_counters *counters = agent->options.service->site_counters;
    (is_last ? site_counters_visit : site_counters_visit_recent)(counters, note_totals, agent);
}

static json_t *list_rows(const struct accounts *accounts, json_t *by_site)
{
    json_t *rows = json_array();
    if (accounts->owes_earlier)
        json_array_extend(rows, accounts->earlier);
    const char *site;
    json_t *row;
    json_object_foreach (by_site, site, row)
        json_array_append(rows, row);
    return rows;
}

/* ---- The file ---- */

static void note_saved(void *context, bool is_saved)
{
    struct accounts *accounts = context;
    accounts->is_saving = false;
    if (!is_saved)
        accounts->safe_changes = -1;
}

/* It has all rows, since the controller that comes back may have lost any. */
static void save(struct agent *agent, bool is_last)
{
    struct accounts *accounts = &agent->accounts;
    gather(agent, is_last);
    if (accounts->safe_changes == accounts->changes)
        return;
    accounts->safe_changes = accounts->changes;
    accounts->has_file = accounts->is_saving = true;
    json_t *rows = list_rows(accounts, accounts->rows);
    saved_write_then(&agent->saved_at_once, ACCOUNTS_FILE, rows, note_saved, accounts);
    json_decref(rows);
}

static void save_and_repeat(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct agent *agent = argument;
    if (!agent->accounts.is_saving)
        save(agent, false);
    loop_schedule(agent->accounts.timer, FLEET_REPORT_INTERVAL);
}

/* ---- Reports ---- */

void accounts_resend(struct agent *agent)
{
    struct accounts *accounts = &agent->accounts;
    accounts->repeats_due = json_object_size(accounts->rows);
    accounts->owes_earlier = accounts->earlier_is_lost = true;
    if (!accounts->has_file && (accounts->repeats_due || json_array_size(accounts->earlier)))
        accounts->safe_changes = -1;
}

static size_t plan_portion(struct accounts *accounts, bool is_last)
{
    size_t portion = is_last ? accounts->repeats_due : MIN(accounts->repeats_due, QUICK_PORTION);
    accounts->repeats_due -= portion;
    if (portion || ++accounts->reports % REPORTS_BETWEEN_PORTIONS)
        return portion;
    return MIN(json_object_size(accounts->rows), SLOW_PORTION);
}

/* No row is ever removed, so the iterator stays valid. */
static void repeat_rows(struct accounts *accounts, size_t count)
{
    while (count--) {
        void *row =
            accounts->next_repeat ? accounts->next_repeat : json_object_iter(accounts->rows);
        if (!json_object_get(accounts->unacknowledged, json_object_iter_key(row)))
            json_array_append(accounts->reported, json_object_iter_value(row));
        accounts->next_repeat = json_object_iter_next(accounts->rows, row);
    }
}

json_t *accounts_report(struct agent *agent)
{
    struct accounts *accounts = &agent->accounts;
    if (accounts->is_reporting) /* The last one failed. */
        accounts_resend(agent);
    if (!accounts->owes_earlier && clock_steady() > accounts->earlier_until)
        json_array_clear(accounts->earlier);
    gather(agent, agent->reports.is_last);
    replace(&accounts->reported, list_rows(accounts, accounts->unacknowledged));
    repeat_rows(accounts, plan_portion(accounts, agent->reports.is_last));
    accounts->is_reporting = true;
    accounts->earlier_is_lost = false;
    accounts->reported_changes = accounts->changes;
    accounts->reported_at = clock_steady();
    return accounts->reported;
}

static void note_delivery(struct accounts *accounts)
{
    size_t i;
    json_t *row;
    json_array_foreach (accounts->reported, i, row)
        if (json_object_get(accounts->unacknowledged, message_text(row, "site")) == row)
            json_object_del(accounts->unacknowledged, message_text(row, "site"));
    if (!accounts->earlier_until)
        accounts->earlier_until = clock_steady() + EARLIER_KEPT;
    accounts->owes_earlier = accounts->earlier_is_lost;
    accounts->is_reporting = false;
}

/* The file stays if it was written while the report was on its way, or has rows still to repeat. */
void accounts_acknowledge(struct agent *agent)
{
    struct accounts *accounts = &agent->accounts;
    int64_t waited = clock_steady() - accounts->reported_at;
    note_delivery(accounts);
    if (waited > GRACE)
        return;
    if (accounts->has_file && !accounts->repeats_due) {
        saved_write(&agent->saved_at_once, ACCOUNTS_FILE, NULL);
        accounts->has_file = false;
    }
    accounts->safe_changes = accounts->reported_changes;
    loop_schedule(accounts->timer, FLEET_REPORT_INTERVAL + GRACE - waited);
}

/* ---- Starting and stopping ---- */

void accounts_start(struct agent *agent)
{
    json_t *saved = saved_read(&agent->saved, ACCOUNTS_FILE);
    agent->accounts = (struct accounts){
        .timer = loop_event(-1, 0, save_and_repeat, agent),
        .rows = json_object(),
        .unacknowledged = json_object(),
        .earlier = json_array(),
        .owes_earlier = true,
        .has_file = saved != NULL,
    };
    json_array_extend(agent->accounts.earlier, saved);
    json_decref(saved);
    loop_schedule(agent->accounts.timer, FLEET_REPORT_INTERVAL);
}

void accounts_stop(struct agent *agent)
{
    struct accounts *accounts = &agent->accounts;
    event_free(accounts->timer);
    save(agent, true);
    json_decref(accounts->rows);
    json_decref(accounts->unacknowledged);
    json_decref(accounts->earlier);
    json_decref(accounts->reported);
}
