/*
 * The desired state as the text of each entry, and which entries have changed since each of its
 * recent versions. A step is one move to another version. It does no locking.
 */
#pragma once

#include "common/base/buffer.h"
#include "controller/state/reading.h"

enum {
    STATE_LOG_STEPS = 4096 /* how many it remembers */
};

struct state_log;

struct state_log *state_log_create(void);
void state_log_free(struct state_log *log);

/* False if the reading changed nothing. Otherwise that was a step. */
bool state_log_take(struct state_log *log, const struct state_reading *reading);

struct state_version state_log_version(const struct state_log *log);

/* Steps count from 1. The latest one that led to that version, or 0 if none is remembered. */
int64_t state_log_find(const struct state_log *log, const char *version);

/* Whether the changes since that step are not most of a large state, whose text all can share. */
bool state_log_has_few_changes(const struct state_log *log, int64_t step);

/*
 * Both append fields of a reply to POST /state, each with a comma before it. `sites` is a list to
 * write in place of the state's own, or NULL.
 */
void state_log_write_changes(const struct state_log *log, int64_t step, struct buffer *text);
void state_log_write_whole(const struct state_log *log, const json_t *sites, struct buffer *text);

/* A new list of all sites, by name. */
json_t *state_log_list_sites(const struct state_log *log);

/*
 * The sites and values that have changed since `step`, which then becomes the latest. The reading
 * is whole if that step is not remembered.
 */
struct state_reading state_log_follow(const struct state_log *log, int64_t *step);
