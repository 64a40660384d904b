/*
 * A surrogate's status: its last report, less accounts, demand and RTTs, and with what the
 * controller has found about its clock. It is stored as a JSON document, which report.c writes.
 */
#pragma once

#include <jansson.h>

#include "controller/db/rows.h"

enum member_state {
    MEMBER_UP,
    MEMBER_DRAINING,
    MEMBER_DOWN
};

extern const char *const member_state_names[MEMBER_DOWN + 1];

/* MEMBER_UP for a name that is not known. */
enum member_state member_state_named(const char *name);

/* An object that a surrogate could not fetch. */
struct push_failure {
    const char *site;
    const char *path;
    const char *reason;
    struct optional_integer size; /* its true one, if that differs and did not fit */
    int64_t head_size;
    bool gone;
    json_t *reported; /* as the API shows it */
};

struct gone_object {
    const char *site;
    const char *path;
};

/* How far it has got with a manifest. */
struct push_progress {
    const char *version;
    int64_t pending;
    int64_t held;
    int64_t failed;
    int64_t dropped;
    struct push_failure *failures; /* only the first of those that failed */
    size_t failure_count;
    struct gone_object *gone;
    size_t gone_count;
    const json_t *reported; /* NULL if it has reported none */
};

struct clock_skew {
    struct optional_integer ms; /* its clock less the controller's; unset if it tells no time */
    bool is_notable;
    bool is_controllers; /* it is the controller whose clock is wrong */
};

struct reported_problem {
    const char *kind;
    const char *text;
};

struct unreachable_peer {
    const char *name;
    const char *cause;
};

enum {
    MEMBER_MOST_PROBLEMS = 32 /* that are kept, and as many unreachable peers */
};

struct challenge_progress {
    bool is_reported; /* false for a release without ACME */
    bool answers_dns;
    int64_t offer;
};

/* What was not reported is "" or 0. */
struct member_status {
    const char *boot_id;
    const char *version;
    enum member_state state;
    struct optional_integer capacity;
    struct optional_integer static_capacity;
    struct optional_integer static_bytes;
    struct optional_integer static_objects;
    struct optional_integer dynamic_bytes;
    struct optional_integer dynamic_objects;
    bool probes_off;
    bool has_tls_port;
    bool knows_recent_requests; /* false for an older release */
    bool keeps_recent_requests;
    struct clock_skew skew;
    struct push_progress push;
    struct challenge_progress challenges;
    struct reported_problem *problems;
    size_t problem_count;
    struct unreachable_peer *unreachable;
    size_t unreachable_count;
    const json_t *trust; /* in authorities, as reported; NULL from a released surrogate */

    /* Two numbers and an object, which the API shows as they were reported. Each may be NULL. */
    json_t *load;
    json_t *bandwidth_bps;
    json_t *public;
};

/* The status points into `document`, which may be NULL. */
struct member_status member_status_read(const json_t *document);
void member_status_free(struct member_status *status);

/* NULL if the surrogate has not said that it cannot reach the peer. */
const char *member_status_why_unreachable(const struct member_status *status, const char *peer);
