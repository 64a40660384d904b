/*
 * The threads that run handlers. Each lane has its own, so that calls which are slow hold up only
 * their own kind. Within a lane the callers take turns, and each may have only some of its threads.
 */
#pragma once

#include "common/base/list.h"
#include "controller/api/route.h"

struct lane_job {
    struct list_link link;
    void (*run)(struct lane_job *job);
};

struct lanes;

/* NULL on failure. */
struct lanes *lanes_open(struct error *error);

/* No job is waiting. It takes NULL. */
void lanes_close(struct lanes *lanes);

/*
 * From any thread. `caller` is a token's name, or "". The lanes of surrogates have all their
 * threads from the start, and the others start theirs when they are needed. False, in the
 * tenants' lane alone, if the caller has too many jobs there.
 */
bool lanes_add(struct lanes *lanes, enum lane lane, const char *caller, struct lane_job *job);
