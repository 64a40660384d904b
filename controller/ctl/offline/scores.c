#include "controller/ctl/offline/scores.h"

#include "common/base/clock.h"
#include "controller/ctl/display.h"
#include "controller/ctl/offline/offline.h"

enum {
    MOST_STEPS = 100000
};

bool scores_read_options(struct command *command, const struct trace *trace, int64_t *warm_up,
                         int64_t *step)
{
    int64_t duration = trace_duration(trace);
    if (!offline_time_or_zero(command, OPTION_WARM_UP, warm_up) ||
        !offline_time(command, OPTION_STEP, step))
        return false;
    if (*warm_up > duration)
        return MISUSE(command, "--warm-up leaves nothing to count: the trace lasts %.6g s",
                      (double)duration / SECOND);
    return !*step || duration / *step < MOST_STEPS ||
           MISUSE(command, "--step: that would be more than %d steps", MOST_STEPS);
}

json_t *scores_describe_trace(const struct trace *trace)
{
    return json_pack("{sI sI sI sI}", "requests", (json_int_t)trace->count, "objects",
                     (json_int_t)trace->inventory.names.count, "distinct_bytes",
                     (json_int_t)trace->inventory.bytes, "skipped_lines",
                     (json_int_t)trace->skipped_lines);
}

void scores_show_trace(const json_t *reply)
{
    static const struct display_column facts[] = {
        {"Requests", "requests", DISPLAY_COUNT},
        {"Objects", "objects", DISPLAY_COUNT},
        {"Distinct bytes", "distinct_bytes", DISPLAY_SIZE},
        {"Surrogates", "surrogates", DISPLAY_COUNT},
        {0},
    };
    display_record(facts, reply);
    putchar('\n');
}

void scores_show_series(const json_t *result)
{
    static const struct display_column columns[] = {
        {"SECONDS", "seconds", DISPLAY_COUNT},
        {"REQUESTS", "counted_requests", DISPLAY_COUNT},
        {"MEAN", "mean_ms", DISPLAY_MILLISECONDS},
        {"HITS", "hit_ratio", DISPLAY_RATIO},
        {"BYTE HITS", "byte_hit_ratio", DISPLAY_RATIO},
        {0},
    };
    const json_t *series = json_object_get(result, "series");
    if (!series)
        return;
    putchar('\n');
    display_table(columns, series);
}
