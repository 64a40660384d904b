/* The access log as datagrams to a syslog daemon (RFC 3164), with the parameters of nginx. */
#pragma once

#include <sys/un.h>

#include "common/base/address.h"

#define SYSLOG_PREFIX "syslog:"

struct syslog_options {
    char path[sizeof((struct sockaddr_un){0}.sun_path)]; /* empty for UDP */
    char host[256];                                      /* for UDP: an address or a name */
    int port;
    int priority; /* the facility and the severity */
    char tag[33];
    bool has_hostname;
};

/* What follows SYSLOG_PREFIX: "server=unix:/dev/log,facility=local7,severity=info,tag=NAME". */
bool syslog_parse(struct span text, struct syslog_options *options, struct error *error);

struct syslog;

/* It may look a name up, and so blocks. The daemon need not be running. NULL on failure. */
struct syslog *syslog_open(const struct syslog_options *options, struct error *error);
void syslog_close(struct syslog *syslog);

/*
 * Sends each line as one message, and waits a moment for a daemon that is busy. False with errno
 * set if it lost any.
 */
bool syslog_send(struct syslog *syslog, struct span lines);
