#include "controller/sim/dice.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "common/base/memory.h"

struct dice dice_make(uint64_t seed, const char *purpose)
{
    uint64_t hash = XXH3_64bits_withSeed(purpose, strlen(purpose), seed);
    return (struct dice){{(uint16_t)hash, (uint16_t)(hash >> 16), (uint16_t)(hash >> 32)}};
}

double dice_fraction(struct dice *dice)
{
    return erand48(dice->state);
}

uint32_t dice_below(struct dice *dice, size_t count)
{
    return (uint32_t)(dice_fraction(dice) * (double)count);
}

double dice_exponential(struct dice *dice)
{
    return -log1p(-dice_fraction(dice));
}

/* Box and Muller's way. */
double dice_normal(struct dice *dice)
{
    double radius = sqrt(2 * dice_exponential(dice));
    return radius * cos(2 * M_PI * dice_fraction(dice));
}

double dice_student(struct dice *dice, int degrees)
{
    double squares = 0;
    for (int i = 0; i < degrees; i++)
        squares += pow(dice_normal(dice), 2);
    return dice_normal(dice) * sqrt((degrees - 2) / squares);
}

uint32_t *dice_shuffle(struct dice *dice, size_t count)
{
    uint32_t *order = memory_zeroed(count + 1, sizeof *order);
    for (uint32_t i = 0; i < count; i++) {
        uint32_t place = dice_below(dice, i + 1);
        order[i] = order[place];
        order[place] = i;
    }
    return order;
}

struct zipf zipf_make(size_t count, double exponent)
{
    struct zipf zipf = {memory_zeroed(count, sizeof *zipf.sums), count};
    double sum = 0;
    for (size_t rank = 0; rank < count; rank++)
        zipf.sums[rank] = sum += pow((double)rank + 1, -exponent);
    return zipf;
}

uint32_t zipf_draw(const struct zipf *zipf, struct dice *dice)
{
    double mark = dice_fraction(dice) * zipf->sums[zipf->count - 1];
    size_t low = 0;
    for (size_t high = zipf->count - 1; low < high;) {
        size_t middle = (low + high) / 2;
        if (zipf->sums[middle] > mark)
            high = middle;
        else
            low = middle + 1;
    }
    return (uint32_t)low;
}

void zipf_free(struct zipf *zipf)
{
    free(zipf->sums);
}
