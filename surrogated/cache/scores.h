/*
 * The policy's scores as a file, so that a restart does not flush what is popular. They are only
 * a hint: without the file, or with a damaged one, all objects start level.
 */
#pragma once

#include "common/base/buffer.h"
#include "common/policy/policy.h"

struct scores {
    struct policy_state state;
    struct buffer items; /* of struct score */
    size_t next;         /* for scores_find */
};

struct score {
    int64_t id;
    int64_t standing;
};

/* These two block. */
struct scores scores_read(const char *folder);
void scores_write(const char *folder, struct scores *scores);

/* For ascending ids. 0 for an object that has none. */
int32_t scores_find(struct scores *scores, int64_t id);
