/* A surrogate's counters, each declared once. The table gives the reports and the metrics. */
#pragma once

#define COUNTERS(X)                                                                        \
    X(REQUESTS, requests, "Requests from clients")                                         \
    X(STATIC_HITS, static_hits, "Client requests answered from the static partition")      \
    X(DYNAMIC_HITS, dynamic_hits, "Client requests answered from the dynamic partition")   \
    X(PEER_MISSES, peer_misses, "Client requests answered with the help of a peer")        \
    X(ORIGIN_MISSES, origin_misses, "Client requests answered with the help of an origin") \
    X(ERRORS, errors, "Client requests that got no reply from an origin")                  \
    X(UPLOADED_BYTES, uploaded_bytes, "Body bytes sent to clients and peers")              \
    X(DOWNLOADED_BYTES, downloaded_bytes, "Body bytes taken from origins and peers")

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
