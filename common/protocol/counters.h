/*
 * A surrogate's counters, each declared once. The table gives the reports, the metrics and the
 * controller's columns, so a new one needs a migration there.
 */
#pragma once

#define PLAIN_COUNTERS(X)                                                                  \
    X(REQUESTS, requests, "Requests from clients")                                         \
    X(STATIC_HITS, static_hits, "Client requests answered from the static partition")      \
    X(DYNAMIC_HITS, dynamic_hits, "Client requests answered from the dynamic partition")   \
    X(PEER_MISSES, peer_misses, "Client requests answered with the help of a peer")        \
    X(ORIGIN_MISSES, origin_misses, "Client requests answered with the help of an origin") \
    X(ERRORS, errors, "Client requests that got no reply from an origin")                  \
    X(UPLOADED_BYTES, uploaded_bytes, "Body bytes sent to clients and peers")              \
    X(DOWNLOADED_BYTES, downloaded_bytes, "Body bytes taken from origins and peers")       \
    X(CLIENT_BYTES, client_bytes, "Body bytes sent to clients")                            \
    X(HIT_BYTES, hit_bytes, "Body bytes sent to clients from either partition")            \
    X(ORIGIN_BYTES, origin_bytes, "Body bytes taken from origins")                         \
    X(ORIGIN_REQUESTS, origin_requests, "Requests to origins")                             \
    X(ORIGIN_FAILURES, origin_failures, "Those that got no whole reply, or a 5xx")         \
    X(RESPONSES, responses, "Replies to clients that have ended, tunnels aside")           \
    X(RESPONSE_TIME, response_microseconds, "The time from request to end of all those replies")

/* The API shows these as one object, and the metrics as one family with a label. */
#define STATUS_COUNTERS(X)                          \
    X(STATUS_2XX, statuses_2xx, "Replies with 2xx") \
    X(STATUS_3XX, statuses_3xx, "Replies with 3xx") \
    X(STATUS_4XX, statuses_4xx, "Replies with 4xx") \
    X(STATUS_5XX, statuses_5xx, "Replies with 5xx")

#define COUNTERS(X) PLAIN_COUNTERS(X) STATUS_COUNTERS(X)

enum counter {
#define X(constant, name, help) COUNTER_##constant,
    COUNTERS(X)
#undef X
    COUNTER_COUNT
};

#define COUNTER_PLAIN_COUNT COUNTER_STATUS_2XX

struct counter_description {
    const char *name;
    const char *help;
};

extern const struct counter_description counter_descriptions[COUNTER_COUNT];

/* For a status from 200 on. RFC 9110 section 15 has one above 599 read as a 5xx. */
static inline enum counter counter_of_status(int status)
{
    return status >= 500 ? COUNTER_STATUS_5XX : COUNTER_STATUS_2XX + status / 100 - 2;
}

/* Of a status counter: "2xx". */
const char *counter_status_class(enum counter counter);
