/*
 * What is known of a URL that fails, and how its requests are held back for that. A zeroed one
 * knows of no failure. It does no locking, and the steady time is passed in.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* The kinds are bits, since a stale copy may stand in for some and not for others. */
enum failure_kind {
    FAILURE_NO_REPLY = 1,    /* or a broken one */
    FAILURE_ERROR = 2,       /* 500, 502, 503 or 504 */
    FAILURE_OTHER_ERROR = 4, /* another 5xx */
};

struct backoff {
    int failures; /* in a row */
    enum failure_kind kind;
    uint64_t sender; /* of all those requests, if they had the same credentials; else 0 */
    int64_t failed_at;
    int64_t forgotten_at;
};

enum backoff_level {
    BACKOFF_NONE,
    BACKOFF_SUSPECT, /* one request at a time tries it */
    BACKOFF_FAILING, /* with a pause between, and those who wait for it share its failure */
};

/* A request, as far as it counts here. */
struct backoff_request {
    uint64_t sender;  /* a hash of its cookies and credentials; 0 without any */
    bool is_uncached; /* the URL's replies have lately been made for each request */
};

/* 0 for a status that is no failure. */
enum failure_kind failure_kind_of(int status);

enum backoff_level backoff_level(const struct backoff *backoff, struct backoff_request request,
                                 int64_t now);

/* When the next try may begin. */
int64_t backoff_pause_end(const struct backoff *backoff, struct backoff_request request);

/* Nothing is forgotten from when a try begins until its reply does, which may take long. */
void backoff_begin_try(struct backoff *backoff);
void backoff_end_try(struct backoff *backoff, int64_t now);

void backoff_note_failure(struct backoff *backoff, struct backoff_request request,
                          enum failure_kind kind, int64_t now);
