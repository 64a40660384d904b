/* Patterns, in which "*" stands for any characters, and regular expressions. */
#pragma once

#include "common/base/error.h"
#include "common/base/span.h"

struct patterns {
    char **items;
    size_t count;
};

enum pattern_case {
    CASE_MATTERS,
    CASE_IGNORED, /* in ASCII */
};

bool pattern_matches(const char *pattern, struct span text, enum pattern_case letter_case);
bool patterns_match(const struct patterns *patterns, struct span text,
                    enum pattern_case letter_case);

/* A compiled PCRE2 expression over bytes. Any thread may match with it. */
struct expression;

enum {
    EXPRESSION_GROUPS = 9
};

enum expression_verdict {
    EXPRESSION_FAILS,
    EXPRESSION_MATCHES,
    EXPRESSION_GAVE_UP, /* at the match limit */
};

/* NULL on failure. */
struct expression *expression_compile(const char *source, struct error *error);
void expression_free(struct expression *expression);

const char *expression_source(const struct expression *expression);
size_t expression_group_count(const struct expression *expression);

/* Whether it names no capital letter, and so says nothing about the case of what it matches. */
bool expression_is_lower_case(const struct expression *expression);

/* `groups` may be NULL. A match sets all of them, to parts of `text`. */
enum expression_verdict expression_match(const struct expression *expression, struct span text,
                                         struct span groups[EXPRESSION_GROUPS]);
