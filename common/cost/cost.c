#include "common/cost/cost.h"

#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"

/*
 * No origin counts as nearer than this, and no object as smaller than pays it. A request is work
 * for the origin whatever its size, and a few milliseconds between two RTTs are mostly noise.
 */
#define LEAST_TOLLED_RTT (20.0 * MILLISECOND)

struct toll toll_make(double weight, double mean_origin_rtt, double mean_size)
{
    return (struct toll){weight * fmax(mean_origin_rtt, LEAST_TOLLED_RTT) / fmax(mean_size, 1),
                         weight * LEAST_TOLLED_RTT};
}

double toll_for(struct toll toll, int64_t size)
{
    return MIN(MAX(toll.per_byte * (double)size, toll.least), MINUTE);
}

static int by_falling_number(const void *a, const void *b)
{
    return (*(const double *)a < *(const double *)b) - (*(const double *)a > *(const double *)b);
}

/* The median, since one surrogate beside its origin would drag a mean far up. */
double cost_bandwidth(double *estimates, size_t count)
{
    if (count)
        qsort(estimates, count, sizeof *estimates, by_falling_number);
    while (count && estimates[count - 1] < 1)
        count--;
    return count ? estimates[(count - 1) / 2] / 2 + estimates[count / 2] / 2
                 : COST_ASSUMED_BANDWIDTH;
}

double cost_excess(double count, double common)
{
    return fmax(count - common - 1.5 * sqrt(common) - 0.5, 0);
}

/* Class 2n starts at 2^n bytes, and class 2n + 1 at one and a half times that. */
uint8_t size_class_of(int64_t size)
{
    if (size < 2)
        return 1;
    int power = 63 - __builtin_clzll((uint64_t)size);
    return (uint8_t)MIN(2 * power + (int)(size >> (power - 1) & 1), SIZE_CLASS_COUNT - 1);
}

int64_t size_class_middle(uint8_t size_class)
{
    int power = MIN(size_class, SIZE_CLASS_COUNT - 1) / 2;
    return (INT64_C(5) + 2 * (size_class % 2)) * (INT64_C(1) << power) / 4;
}

bool source_rule_prefers_peer(const struct source_rule *rule, uint8_t size_class, int64_t peer_rtt,
                              int64_t origin_rtt)
{
    int64_t size = size_class_middle(size_class);
    if (rule->has_bias)
        return origin_bias_prefers_peer(rule->bias, origin_bias_is_large(size), peer_rtt,
                                        origin_rtt);
    return (double)(peer_rtt - origin_rtt) <= toll_for(rule->toll, size);
}
