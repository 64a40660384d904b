#include "controller/ctl/offline/replay_verb.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <sys/param.h>
#include <xxhash.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "controller/core/locator.h"
#include "controller/ctl/display.h"
#include "controller/ctl/offline/csv_cell.h"
#include "controller/ctl/offline/offline.h"
#include "controller/ctl/offline/places.h"
#include "controller/ctl/offline/progress.h"
#include "controller/ctl/offline/scores.h"
#include "controller/ctl/offline/sender.h"
#include "controller/ctl/offline/site_folder.h"
#include "controller/ctl/offline/targets.h"
#include "controller/sim/scorecard.h"

enum {
    MOST_NOTES = 5
};

/* What an object's body must be: that of its file, or else of the last reply of its version. */
struct expectation {
    char *target;
    bool is_known;
    uint64_t version;
    uint64_t hash;
};

struct replay {
    struct command *command;
    struct progress progress;
    struct targets targets;
    struct trace trace;
    struct expectation *expectations; /* [object] */
    const char *folder;
    double speed;
    int64_t warm_up;
    FILE *record;

    size_t sent;
    struct scorecard card;
    int64_t failed;
    int64_t wrong;
    int64_t other_sizes;
    int64_t lateness; /* of all requests */
};

/* ---- Before ---- */

static const char *site_of(const struct replay *replay, uint32_t object)
{
    const struct inventory *inventory = &replay->trace.inventory;
    return names_get(&inventory->sites, inventory->objects[object].site);
}

static bool check_host(const char *host, struct error *error)
{
    for (const char *c = host; *c; c++)
        if (*c <= ' ' || *c > '~' || *c == '/')
            return FAIL(error, "\"%.80s\" is not a host", host);
    return true;
}

/* A trace may have whole URLs, or paths without their first slash. */
static bool expect(struct replay *replay, uint32_t object)
{
    struct error *error = &replay->command->error;
    struct expectation *expectation = &replay->expectations[object];
    const char *site = site_of(replay, object);
    const char *path = names_get(&replay->trace.inventory.names, object) + strlen(site);
    char *url = memory_format("%s%s",
                              *path == '/'          ? "site"
                              : strstr(path, "://") ? ""
                                                    : "site/",
                              path);
    struct buffer target = {0};
    bool fine = locator_split(url, &(struct locator){0}, &target, error) &&
                (command_option(replay->command, OPTION_HOST) || check_host(site, error));
    free(url);
    expectation->target = target.data;
    expectation->is_known = replay->folder != NULL;
    return fine && (!replay->folder ||
                    site_folder_hash(replay->folder, target.data, &expectation->hash, error));
}

static bool read_trace(struct replay *replay)
{
    struct command *command = replay->command;
    struct trace *trace = &replay->trace;
    const struct names *names = &replay->targets.names;
    trace->surrogates = names->count ? names : NULL;
    if (!offline_log_format(command, trace) ||
        !places_read_traces(names, command, OPTION_TRACE, trace, &replay->progress.observer) ||
        !scores_read_options(command, trace, &replay->warm_up, &replay->card.step))
        return false;
    trace_deal(trace, replay->targets.urls.count, &replay->progress.observer);
    replay->expectations =
        memory_zeroed(trace->inventory.names.count, sizeof *replay->expectations);
    for (uint32_t object = 0; object < trace->inventory.names.count; object++)
        if (!expect(replay, object))
            return false;
    return true;
}

static bool open_record(struct replay *replay)
{
    const char *path = command_option(replay->command, OPTION_RECORD);
    if (path && !(replay->record = fopen(path, "wxe")))
        return FAIL(&replay->command->error, "cannot make %s: %s", path, strerror(errno));
    if (path)
        fputs("time,path,size,surrogate,status,source,response_ms\n", replay->record);
    return true;
}

static bool prepare(struct replay *replay)
{
    struct command *command = replay->command;
    const char *host = command_option(command, OPTION_HOST);
    return command_require(command, OPTION_TRACE) &&
           offline_real(command, OPTION_SPEED, 0.001, 1e9, &replay->speed) &&
           (!host || check_host(host, &command->error)) &&
           targets_find(&replay->targets, command, &replay->progress.observer) &&
           read_trace(replay) && open_record(replay);
}

/* ---- Replies ---- */

/* A reply that no cache has marked is taken to come from the origin. */
static enum source source_of(const char *member)
{
    bool is_hit = false;
    struct span detail = {0};
    struct span rest = span_of(member);
    for (span_cut(&rest, ';'); rest.length;) {
        struct span value = span_trim(span_cut(&rest, ';'));
        struct span name = span_cut(&value, '=');
        is_hit |= span_equal(name, SPAN("hit"));
        detail = span_equal(name, SPAN("detail")) ? value : detail;
    }
    if (is_hit)
        return span_equal(detail, SPAN("static")) ? SOURCE_STATIC : SOURCE_DYNAMIC;
    return span_starts_with(detail, SPAN("\"peer:")) ? SOURCE_PEER : SOURCE_ORIGIN;
}

static bool is_right(struct replay *replay, uint32_t object, const struct sender_reply *reply)
{
    struct expectation *expectation = &replay->expectations[object];
    uint64_t version = replay->folder ? 0 : XXH3_64bits(reply->validator, strlen(reply->validator));
    if (expectation->is_known && expectation->version == version)
        return expectation->hash == reply->hash;
    *expectation = (struct expectation){expectation->target, true, version, reply->hash};
    return true;
}

static const char *label_of(const struct replay *replay, uint32_t source)
{
    const struct targets *targets = &replay->targets;
    return targets->names.count ? names_get(&targets->names, source) : targets->urls.items[source];
}

static void write_row(const struct replay *replay, const struct sender_reply *reply,
                      const char *source)
{
    struct trace_request request = replay->trace.requests[reply->number];
    fprintf(replay->record, "%.6f,", (double)request.time / SECOND);
    csv_cell_write(replay->record, replay->expectations[request.object].target);
    fprintf(replay->record, ",%" PRId64 ",", reply->size);
    csv_cell_write(replay->record, label_of(replay, request.source));
    fprintf(replay->record, ",%ld,%s,%.4f\n", reply->status, source,
            (double)reply->wait / MILLISECOND);
}

static void hear(void *context, const struct sender_reply *reply)
{
    struct replay *replay = context;
    struct trace_request request = replay->trace.requests[reply->number];
    struct score score = {request.time - replay->trace.requests[0].time, reply->size, reply->wait,
                          source_of(reply->cache_status)};
    bool has_failed = reply->failure || reply->status != 200;
    bool is_wrong = !has_failed && !is_right(replay, request.object, reply);
    replay->failed += has_failed;
    replay->wrong += is_wrong;
    replay->lateness += reply->lateness;
    if (replay->record)
        write_row(replay, reply,
                  has_failed ? "failed"
                  : is_wrong ? "wrong"
                             : source_names[score.source]);
    if (!has_failed && !is_wrong) {
        replay->other_sizes += reply->size != replay->trace.inventory.objects[request.object].size;
        if (score.time >= replay->warm_up)
            scorecard_add(&replay->card, score);
    } else if (replay->failed + replay->wrong <= MOST_NOTES) {
        struct error status;
        error_set(&status, "the status is %ld%s", reply->status,
                  reply->status == 421 ? "; give one of the site's hosts with --host" : "");
        observer_note(&replay->progress.observer, "%s: %.200s: %s",
                      label_of(replay, request.source), replay->expectations[request.object].target,
                      is_wrong         ? "the body is wrong"
                      : reply->failure ? reply->failure
                                       : status.message);
    }
}

static bool send_all(struct replay *replay)
{
    struct sender *sender = sender_create(hear, replay, &replay->command->error);
    if (!sender)
        return false;
    const struct trace *trace = &replay->trace;
    const char *host = command_option(replay->command, OPTION_HOST);
    int64_t start = clock_steady();
    for (; replay->sent < trace->count; replay->sent++) {
        struct trace_request request = trace->requests[replay->sent];
        const char *site = site_of(replay, request.object);
        double offset = (double)(request.time - trace->requests[0].time) / replay->speed;
        struct sender_order order = {replay->sent, start + (int64_t)fmin(offset, 0x1p62),
                                     replay->targets.urls.items[request.source],
                                     host || !*site ? host : site,
                                     replay->expectations[request.object].target};
        if (!sender_send(sender, &order))
            break;
        observer_progress(&replay->progress.observer, "replaying",
                          (double)replay->sent / (double)trace->count);
    }
    sender_finish(sender);
    return true;
}

/* ---- After ---- */

static json_t *describe(struct replay *replay, json_t *figures)
{
    json_t *reply = scores_describe_trace(&replay->trace);
    json_object_update(reply, figures);
    json_object_update_new(
        reply,
        json_pack("{sI sI sI sf}", "failed", (json_int_t)replay->failed, "wrong_bodies",
                  (json_int_t)replay->wrong, "other_sizes", (json_int_t)replay->other_sizes,
                  "mean_lateness_ms",
                  (double)replay->lateness / (double)MAX(replay->sent, (size_t)1) / MILLISECOND));
    return reply;
}

static void show_sources(const json_t *reply)
{
    static const struct display_column columns[] = {
        {"SOURCE", "source", DISPLAY_TEXT},
        {"REQUESTS", "requests", DISPLAY_PERCENT},
        {"BYTES", "bytes", DISPLAY_PERCENT},
        {0},
    };
    json_t *rows = json_array();
    for (enum source source = SOURCE_STATIC; source < SOURCE_COUNT; source++) {
        const char *name = source_names[source];
        json_array_append_new(
            rows, json_pack("{ss sO sO}", "source", name, "requests",
                            json_object_get(json_object_get(reply, "sources"), name), "bytes",
                            json_object_get(json_object_get(reply, "byte_sources"), name)));
    }
    putchar('\n');
    display_table(columns, rows);
    json_decref(rows);
}

static void show(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column figures[] = {
        {"Counted", "counted_requests", DISPLAY_COUNT},
        {"Failed", "failed", DISPLAY_COUNT},
        {"Wrong bodies", "wrong_bodies", DISPLAY_COUNT},
        {"Not of the trace's size", "other_sizes", DISPLAY_COUNT},
        {"Mean response time", "mean_ms", DISPLAY_MILLISECONDS},
        {"Median", "median_ms", DISPLAY_MILLISECONDS},
        {"99th percentile", "p99_ms", DISPLAY_MILLISECONDS},
        {"Sent late, on average", "mean_lateness_ms", DISPLAY_MILLISECONDS},
        {"Hit ratio", "hit_ratio", DISPLAY_RATIO},
        {"Byte hit ratio", "byte_hit_ratio", DISPLAY_RATIO},
        {0},
    };
    scores_show_trace(reply);
    display_record(figures, reply);
    show_sources(reply);
    scores_show_series(reply);
}

static bool close_record(struct replay *replay)
{
    if (!replay->record)
        return true;
    bool is_whole = !ferror(replay->record);
    return (fclose(replay->record) == 0 && is_whole) ||
           FAIL(&replay->command->error, "cannot write all of %s",
                command_option(replay->command, OPTION_RECORD));
}

bool replay_verb(struct command *command)
{
    struct replay replay = {command, .folder = command_option(command, OPTION_DIR), .speed = 1};
    progress_start(&replay.progress);
    bool fine = prepare(&replay) && send_all(&replay);
    progress_clear(&replay.progress);
    json_t *figures = scorecard_finish(&replay.card);
    fine = fine && display_reply(command, describe(&replay, figures), show);
    json_decref(figures);
    fine = close_record(&replay) && fine &&
           (replay.sent == replay.trace.count ||
            FAIL(&command->error, "it was interrupted after %zu of %zu requests", replay.sent,
                 replay.trace.count));
    for (size_t i = 0; replay.expectations && i < replay.trace.inventory.names.count; i++)
        free(replay.expectations[i].target);
    free(replay.expectations);
    trace_free(&replay.trace);
    targets_free(&replay.targets);
    return fine &&
           (replay.failed + replay.wrong == 0 ||
            FAIL(&command->error, "%" PRId64 " requests failed, and %" PRId64 " had a wrong body",
                 replay.failed, replay.wrong));
}
