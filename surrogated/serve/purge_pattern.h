/*
 * The regular expressions that purge plugins send. None is ever run against an object: it is
 * spelled out into the few texts that it can match, and one that has no such list is refused.
 */
#pragma once

#include "common/base/error.h"
#include "common/base/words.h"

/* What stands in such a text beside plain bytes. A space stands for "\s" and "\b" too. */
#define PATTERN_START "\1" /* ^ */
#define PATTERN_END "\2"   /* $ */
#define PATTERN_ANY "\3"   /* .* or .+ */
#define PATTERN_DOT "\4"   /* plugins do not escape the dots of a URL or a tag */
#define PATTERN_MARKS PATTERN_START PATTERN_END PATTERN_ANY PATTERN_DOT

/* `texts` is empty at first, and is the caller's to free in any case. */
bool purge_pattern_expand(struct span pattern, struct words *texts, struct error *error);
