/*
 * A surrogate's counters, each declared once. The table gives the reports, the metrics and the
 * controller's columns, so a new one needs a migration there.
 */
#pragma once

#define COUNTERS(X)                                                                        \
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

enum counter {
#define X(constant, name, help) COUNTER_##constant,
    COUNTERS(X)
#undef X
    COUNTER_COUNT
};

struct counter_description {
    const char *name;
    const char *help;
};

extern const struct counter_description counter_descriptions[COUNTER_COUNT];
