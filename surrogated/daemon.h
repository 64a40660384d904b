/* The running surrogate: its parts, wired together from the settings. All calls are from main. */
#pragma once

#include "surrogated/settings.h"

struct daemon;

/* `settings` outlasts the daemon. Returns once it serves; NULL on failure. */
struct daemon *daemon_start(const struct settings *settings, struct error *error);

/*
 * Puts in force all of `settings` that does not need a restart, and reads the certificates and
 * opens the access log anew. On failure nothing has changed.
 */
bool daemon_reload(struct daemon *daemon, const struct settings *settings, struct error *error);

/* Opens the access log anew, for when a reload has failed. */
void daemon_reopen_log(struct daemon *daemon, const struct settings *settings);

/* Finishes what a reload has left. True while some of that must still wait. */
bool daemon_tidy(struct daemon *daemon);

/* Returns once each of its loops has had a turn. */
void daemon_probe(struct daemon *daemon);

/* Closes the ports. The daemon is idle once it has no connections. */
void daemon_drain(struct daemon *daemon);
size_t daemon_connection_count(const struct daemon *daemon);

/* NULL outside a fleet. */
struct agent *daemon_agent(const struct daemon *daemon);

void daemon_stop(struct daemon *daemon);
