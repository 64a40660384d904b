#include "controller/sim/scorecard.h"

#include <math.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "controller/sim/input/growth.h"

static void add_to(struct score_sums *sums, struct score score)
{
    sums->requests[score.source]++;
    sums->bytes[score.source] += (double)score.size;
    sums->wait += (double)score.wait;
}

void scorecard_add(struct scorecard *card, struct score score)
{
    add_to(&card->all, score);
    card->waits = growth_extend(card->waits, card->count, sizeof *card->waits);
    card->waits[card->count++] = score.wait;
    if (!card->step)
        return;
    size_t step = (size_t)(score.time / card->step);
    while (card->step_count <= step) {
        card->steps = growth_extend(card->steps, card->step_count, sizeof *card->steps);
        card->steps[card->step_count++] = (struct score_sums){0};
    }
    add_to(&card->steps[step], score);
}

static double sum_of(const double *amounts)
{
    double sum = 0;
    for (enum source source = SOURCE_STATIC; source < SOURCE_COUNT; source++)
        sum += amounts[source];
    return sum;
}

static json_t *ratio(double part, double whole)
{
    return whole > 0 ? json_real(part / whole) : json_null();
}

static json_t *hit_ratio(const double *amounts)
{
    return ratio(amounts[SOURCE_STATIC] + amounts[SOURCE_DYNAMIC], sum_of(amounts));
}

static json_t *shares(const double *amounts)
{
    json_t *object = json_object();
    for (enum source source = SOURCE_STATIC; source < SOURCE_COUNT; source++)
        json_object_set_new(object, source_names[source], ratio(amounts[source], sum_of(amounts)));
    return object;
}

static json_t *describe(const struct score_sums *sums)
{
    double requests = sum_of(sums->requests);
    return json_pack("{sI so so so so so}", "counted_requests", (json_int_t)requests, "mean_ms",
                     ratio(sums->wait / MILLISECOND, requests), "hit_ratio",
                     hit_ratio(sums->requests), "byte_hit_ratio", hit_ratio(sums->bytes), "sources",
                     shares(sums->requests), "byte_sources", shares(sums->bytes));
}

static int compare_waits(const void *left, const void *right)
{
    int64_t a = *(const int64_t *)left, b = *(const int64_t *)right;
    return (a > b) - (a < b);
}

/* The least wait that this share of the requests do not exceed. */
static json_t *quantile(const struct scorecard *card, size_t percent)
{
    if (!card->count)
        return json_null();
    int64_t wait = card->waits[(card->count * percent - 1) / 100];
    return ratio((double)wait, MILLISECOND);
}

static json_t *describe_steps(const struct scorecard *card)
{
    json_t *series = json_array();
    for (size_t i = 0; i < card->step_count; i++) {
        if (sum_of(card->steps[i].requests) == 0)
            continue;
        json_t *step = describe(&card->steps[i]);
        json_object_set_new(step, "seconds", ratio((double)i * (double)card->step, SECOND));
        json_array_append_new(series, step);
    }
    return series;
}

json_t *scorecard_finish(struct scorecard *card)
{
    if (card->count)
        qsort(card->waits, card->count, sizeof *card->waits, compare_waits);
    json_t *figures = describe(&card->all);
    json_object_set_new(figures, "median_ms", quantile(card, 50));
    json_object_set_new(figures, "p99_ms", quantile(card, 99));
    if (card->step)
        json_object_set_new(figures, "series", describe_steps(card));
    free(card->waits);
    free(card->steps);
    return figures;
}
