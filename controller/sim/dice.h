/* Seeded random numbers, the same on every machine: POSIX fixes the generator. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct dice {
    unsigned short state[3];
};

/* Each purpose has numbers of its own, so that one option does not disturb what another draws. */
struct dice dice_make(uint64_t seed, const char *purpose);

/* From 0 up to, but not including, 1 or `count`. */
double dice_fraction(struct dice *dice);
uint32_t dice_below(struct dice *dice, size_t count);

/* These have the mean 1; the mean 0 and the variance 1; and the same with heavier tails. */
double dice_exponential(struct dice *dice);
double dice_normal(struct dice *dice);
double dice_student(struct dice *dice, int degrees);

/* The numbers below `count` in a random order. The caller frees them. */
uint32_t *dice_shuffle(struct dice *dice, size_t count);

/* Ranks from 0, with the weights 1 / (rank + 1)^exponent. */
struct zipf {
    double *sums;
    size_t count;
};

struct zipf zipf_make(size_t count, double exponent);
uint32_t zipf_draw(const struct zipf *zipf, struct dice *dice);
void zipf_free(struct zipf *zipf);
