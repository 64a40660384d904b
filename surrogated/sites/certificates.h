/* The sites' own certificates: uploaded to the controller, or obtained by ACME. For any thread. */
#pragma once

#include <jansson.h>
#include <openssl/ssl.h>

#include "common/base/error.h"

struct certificates;

struct certificates *certificates_create(void);
void certificates_free(struct certificates *certificates);

/*
 * These three are for one thread at a time, the writing one. The first takes the site's list of
 * {"certificate", "key", "acme"}, the newest first. Reading a key takes a millisecond, so each is
 * read only when a connection needs it, or when certificates_read_some reaches it.
 */
void certificates_replace(struct certificates *certificates, const char *site, const json_t *list);
void certificates_read_some(struct certificates *certificates, size_t most); /* the latest first */

/* Fails if one was found unreadable. Such a one is left out of all choices. */
bool certificates_check(const struct certificates *certificates, struct error *error);

bool certificates_has_site(struct certificates *certificates, const char *site);

/* All but the last must name the host. An uploaded one comes before those from ACME. */
enum certificate_choice {
    CERTIFICATE_VALID_UPLOAD,
    CERTIFICATE_VALID,
    CERTIFICATE_EVEN_EXPIRED,
    CERTIFICATE_ANY_UPLOAD
};

/* Gives the connection such a certificate of the site. False if there is none. */
bool certificates_use(struct certificates *certificates, SSL *ssl, const char *site,
                      const char *host, enum certificate_choice choice);
