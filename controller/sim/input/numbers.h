/*
 * Numbers as spreadsheets write them: with a decimal point or comma, marks between thousands, or
 * an exponent. Only a form like 1,234 or 1.234 can be read in two ways. What is being counted, the
 * file's delimiter and its earlier numbers then decide, or else it is refused.
 */
#pragma once

#include "common/base/error.h"
#include "common/base/span.h"

enum number_kind {
    NUMBER_WHOLE,   /* bytes */
    NUMBER_COUNT,   /* requests: often in the thousands, but a rate or a weight has decimals */
    NUMBER_MEASURE, /* times: three decimals are usual */
};

/* What is known of one file. */
struct number_style {
    char delimiter;
    char decimal_mark; /* 0 until a number has shown it */
};

/* Takes no negative number. The message begins with the quoted text. */
bool number_parse(struct span text, enum number_kind kind, struct number_style *style,
                  double *number, struct error *error);
