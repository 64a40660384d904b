/* DNS over UDP. */
#pragma once

#include "surrogated/routing/dns.h"

/* Before binding: makes the socket tell at which of our addresses each query arrives. */
bool dns_udp_prepare(int fd, int family);

/* Answers some of the queries that wait on the non-blocking socket. */
void dns_udp_serve(int fd, const struct dns_responder *responder);
