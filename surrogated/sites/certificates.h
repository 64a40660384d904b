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

enum certificate_choice {
    CERTIFICATE_BEST,     /* for the host: an uploaded one before ACME's, unless it has expired */
    CERTIFICATE_UPLOADED, /* for the host */
    CERTIFICATE_ANY_UPLOADED
};

/* Gives the connection such a certificate of the site. False if there is none. */
bool certificates_use(struct certificates *certificates, SSL *ssl, const char *site,
                      const char *host, enum certificate_choice choice);
