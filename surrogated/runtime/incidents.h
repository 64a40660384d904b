/*
 * Mishaps that an operator should hear of, counted by any thread. Each kind is a series of
 * /metrics, and in a fleet a problem in the status while its count rises. A new kind needs a row
 * here, a call of incident_count, and a row in docs/reference/status-problems.md.
 */
#pragma once

#include <stdint.h>

/* The text follows "Surrogate NAME ". */
#define INCIDENTS(X)                                                                              \
    X(UNSAVED_FILE, unsaved_file,                                                                 \
      "cannot save its own records, so a restart may lose them. See its log and its disk.")       \
    X(READ_FAILURE, read_failure, "cannot read stored objects. See its log and its disk.")        \
    X(ACCESS_LOG_LOSS, access_log_loss,                                                           \
      "loses lines of its access log. See its log, and the disk or pipe of --access-log.")        \
    X(CLIENT_DROPPED, client_dropped,                                                             \
      "drops clients that hold too much memory or disk. Its log names them. If they are honest, " \
      "raise --client-memory.")                                                                   \
    X(CONNECTIONS_FULL, connections_full,                                                         \
      "has no room for new connections. Raise --max-connections or its limit of descriptors, or " \
      "add a surrogate.")                                                                         \
    X(CERTIFICATE_REFUSAL, certificate_refusal,                                                   \
      "cannot show a site's certificate, since its OpenSSL refuses that. Put a stronger one.")

enum incident {
#define X(constant, name, text) INCIDENT_##constant,
    INCIDENTS(X)
#undef X
    INCIDENT_COUNT
};

struct incident_description {
    const char *name;
    const char *text;
};

extern const struct incident_description incident_descriptions[INCIDENT_COUNT];

void incident_count(enum incident incident);

/* Since the start. */
int64_t incident_total(enum incident incident);
