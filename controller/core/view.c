#include "controller/core/view.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/json_fields.h"
#include "common/protocol/fleet.h"
#include "common/protocol/secret.h"
#include "controller/db/purges.h"
#include "controller/state/state_log.h"

struct view {
    struct state_log *log;
    int64_t purge_number;

    /* Of the present version, each from when a poll first wants it. */
    struct shared_text *wholes[FLEET_SITE_FORMAT + 1]; /* by the format of their sites */
    struct shared_text *changes;
    int64_t changes_since; /* the step */
};

char *manifest_version(struct transaction *transaction)
{
    return db_value(transaction, MANIFEST_VERSION_KEY);
}

/* Random and not counted, so that a restored backup cannot repeat one. */
void manifest_renew(struct transaction *transaction)
{
    char *version = secret_generate(8);
    db_set_value(transaction, MANIFEST_VERSION_KEY, version);
    free(version);
}

/* ---- Keeping it current ---- */

static void replace_text(struct shared_text **place, struct shared_text *text)
{
    shared_text_release(*place);
    *place = text;
}

static void drop_texts(struct view *view)
{
    for (size_t i = 0; i < COUNT_OF(view->wholes); i++)
        replace_text(&view->wholes[i], NULL);
    replace_text(&view->changes, NULL);
}

void view_close(struct fleet *fleet)
{
    touches_drop(&fleet->touches, INT64_MAX);
    if (!fleet->view)
        return;
    drop_texts(fleet->view);
    state_log_free(fleet->view->log);
    free(fleet->view);
}

/*
 * The transaction has run a query, so what it sees is fixed. Each write that it sees was touched
 * before its commit, and so is read whole: `terms` never comes without the site that raised it.
 */
static struct state_reading read_touched(struct fleet *fleet, struct transaction *transaction)
{
    json_t *touched[TOUCH_KIND_COUNT];
    for (size_t i = 0; i < TOUCH_KIND_COUNT; i++)
        touched[i] = json_object();
    if (!fleet->view)
        json_object_set_new(touched[TOUCH_ALL], "", json_true());
    pthread_mutex_lock(&fleet->lock);
    touches_gather(&fleet->touches, touched);
    pthread_mutex_unlock(&fleet->lock);
    struct state_reading reading = state_read(transaction, touched);
    for (size_t i = 0; i < TOUCH_KIND_COUNT; i++)
        json_decref(touched[i]);
    return reading;
}

static void adopt(struct fleet *fleet, const struct state_reading *reading, int64_t changes)
{
    if (!fleet->view) {
        fleet->view = memory_zeroed(1, sizeof *fleet->view);
        fleet->view->log = state_log_create();
    }
    if (state_log_take(fleet->view->log, reading))
        drop_texts(fleet->view);
    pthread_mutex_lock(&fleet->lock);
    fleet->published_version = state_log_version(fleet->view->log);
    fleet->published_changes = changes;
    touches_drop(&fleet->touches, changes);
    pthread_mutex_unlock(&fleet->lock);
}

static bool update_view(struct fleet *fleet, int64_t changes, struct error *error)
{
    struct transaction *transaction = db_read(fleet->db);
    /* It may be of a write that has committed, and has yet to raise the fleet's `last_purge`. */
    int64_t purge_number = db_last_purge(transaction);
    struct state_reading reading = read_touched(fleet, transaction);
    bool is_read = db_finish(transaction, error);
    if (is_read) {
        adopt(fleet, &reading, changes);
        fleet->view->purge_number = purge_number;
    }
    state_reading_free(&reading);
    return is_read;
}

/* A change is counted after its commit, so a read that begins after the count has all it counts. */
bool fleet_renew_view(struct fleet *fleet, int64_t changes, struct error *error)
{
    pthread_mutex_lock(&fleet->view_lock);
    pthread_mutex_lock(&fleet->lock);
    bool is_current = fleet->view && fleet->published_changes >= changes;
    int64_t latest = fleet->changes;
    pthread_mutex_unlock(&fleet->lock);
    bool renewed = is_current || update_view(fleet, latest, error);
    pthread_mutex_unlock(&fleet->view_lock);
    return renewed;
}

bool view_is_at(const struct fleet *fleet, const char *version)
{
    return strcmp(fleet->published_version.text, version) == 0;
}

bool view_follow(struct fleet *fleet, int64_t *step, struct state_reading *reading,
                 struct error *error)
{
    pthread_mutex_lock(&fleet->lock);
    int64_t changes = fleet->changes;
    pthread_mutex_unlock(&fleet->lock);
    if (!fleet_renew_view(fleet, changes, error))
        return false;
    pthread_mutex_lock(&fleet->view_lock);
    *reading = state_log_follow(fleet->view->log, step);
    pthread_mutex_unlock(&fleet->view_lock);
    return true;
}

/* ---- Its texts ---- */

static struct shared_text *write_whole(const struct view *view, const char *version,
                                       const json_t *sites)
{
    struct buffer text = {0};
    buffer_format(&text, "\"version\":\"%s\"", version);
    state_log_write_whole(view->log, sites, &text);
    buffer_append_text(&text, "}");
    return shared_text_create(&text);
}

static struct shared_text *whole_text(struct view *view)
{
    struct shared_text **whole = &view->wholes[FLEET_SITE_FORMAT];
    if (!*whole)
        *whole = write_whole(view, state_log_version(view->log).text, NULL);
    return *whole;
}

static struct shared_text *adapted_text(struct view *view, int64_t format, view_adapter *adapt)
{
    struct shared_text **whole = &view->wholes[MAX(format, 0)];
    if (*whole)
        return *whole;
    struct state_version own = state_log_version(view->log);
    json_t *state =
        json_pack("{ss so}", "version", own.text, "sites", state_log_list_sites(view->log));
    adapt(state, format);
    const char *version = field_text(state, "version");
    *whole = strcmp(version, own.text) == 0
                 ? shared_text_hold(whole_text(view))
                 : write_whole(view, version, json_object_get(state, "sites"));
    json_decref(state);
    return *whole;
}

/* Most surrogates ask from the same version, so the last text is kept. */
static struct shared_text *latest_text(struct view *view, const char *since)
{
    int64_t step = *since ? state_log_find(view->log, since) : 0;
    if (view->changes && view->changes_since == step)
        return view->changes;
    if (!step || !state_log_has_few_changes(view->log, step))
        return whole_text(view);
    struct buffer text = {0};
    buffer_format(&text, "\"version\":\"%s\"", state_log_version(view->log).text);
    state_log_write_changes(view->log, step, &text);
    buffer_append_text(&text, "}");
    replace_text(&view->changes, shared_text_create(&text));
    view->changes_since = step;
    return view->changes;
}

struct shared_text *view_describe(struct fleet *fleet, const char *since, int64_t format,
                                  view_adapter *adapt, int64_t *purge_number)
{
    pthread_mutex_lock(&fleet->view_lock);
    struct view *view = fleet->view;
    struct shared_text *text = shared_text_hold(
        format < FLEET_SITE_FORMAT ? adapted_text(view, format, adapt) : latest_text(view, since));
    pthread_mutex_lock(&fleet->lock);
    *purge_number = MAX(view->purge_number, fleet->last_purge);
    pthread_mutex_unlock(&fleet->lock);
    pthread_mutex_unlock(&fleet->view_lock);
    return text;
}
