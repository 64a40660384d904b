/* The sites' own certificates: uploaded to the controller, or obtained by ACME. For any thread. */
#pragma once

#include <jansson.h>
#include <openssl/ssl.h>

#include "common/base/error.h"

struct certificates;

struct certificates *certificates_create(void);
void certificates_free(struct certificates *certificates);

/*
 * From one thread at a time, with a list of {"site", "certificate", "key", "acme"} in which each
 * site's newest comes first. It replaces those of `site`, or of all sites if that is NULL. One that
 * cannot be read is left out, and then it is false.
 */
bool certificates_replace(struct certificates *certificates, const char *site, const json_t *list,
                          struct error *error);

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
