/* When a host gets an order, with which others, and how it backs off. It does no I/O. */
#pragma once

#include "common/acme/account.h"
#include "common/acme/reach.h"
#include "common/acme/record.h"

/* The wait after that many failures in a row. */
int64_t acme_back_off(int64_t failures);

/* When the host needs a new certificate from this directory; 0 for at once. */
int64_t acme_host_renews(const struct acme_record *record, const struct acme_host *host,
                         const char *directory);

/* The earliest time that its back-off and the authority's limits allow. */
int64_t acme_host_may_order(const struct acme_host *host);

/* The later of those two, and of a rate limit on its domain. */
int64_t acme_host_due(const struct acme_record *record, const struct acme_host *host,
                      const struct acme_account *account);

/* The method to use for the host now. False if none is possible. */
bool acme_host_choose_method(const struct acme_host *host, const struct acme_reaches *reaches,
                             enum acme_method *method);

/* Who comes first while orders are scarce. */
enum acme_rank {
    ACME_RANK_RENEWAL,
    ACME_RANK_NEW,
    ACME_RANK_FAILING,
    ACME_RANK_NONE /* nothing is due */
};

/* Adds the hosts of the site's next order to `names`, unless that is NULL. */
enum acme_rank acme_choose_hosts(const struct acme_record *record,
                                 const struct acme_account *account,
                                 const struct acme_reaches *reaches, int64_t now,
                                 struct words *names);

/* The first two take over the failure. */
void acme_host_fail_challenge(struct acme_host *host, enum acme_method method,
                              struct acme_failure failure, const struct acme_reaches *reaches,
                              int64_t now);
void acme_host_fail_order(struct acme_host *host, struct acme_failure failure, int64_t now);
void acme_host_pass_challenge(struct acme_host *host, enum acme_method method);

/* Takes over a new certificate, and ends the back-off of its hosts. */
void acme_record_succeed(struct acme_record *record, struct acme_certificate *certificate);

/* Forgets the hosts' failures if those were at another authority. */
void acme_record_follow(struct acme_record *record, const char *directory);

/* Cuts short the waits that began under a clock that was ahead. */
void acme_record_bound_waits(struct acme_record *record, int64_t now);

/* An operator's wish: ends the hosts' back-off, and with `replaces_all` makes all of them due. */
void acme_record_hurry(struct acme_record *record, bool replaces_all);
