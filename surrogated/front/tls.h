/* The server's side of TLS 1.2 and 1.3: its certificates, chosen by SNI, and ALPN. */
#pragma once

#include <openssl/ssl.h>

#include "common/base/words.h"
#include "common/protocol/pki.h"
#include "surrogated/serve/service.h"

/*
 * Blocks. The n-th key belongs to the n-th certificate; with no keys, each is in its certificate's
 * file, which may be in any order. A site's own certificate comes before these, and the first is
 * for the names that none has.
 * `service` is first read at a handshake. NULL on failure.
 *
 * Sessions resume under the context and the name that made them. So a new context also renews the
 * tickets' key.
 */
SSL_CTX *tls_context_create(const struct words *certificates, const struct words *keys,
                            const struct service *service, struct error *error);

/* What a client that asks for `name`, or for none, would be offered: one for each type of key. */
void tls_each_identity(SSL_CTX *context, const char *name,
                       void (*visit)(const struct pki_identity *identity, void *argument),
                       void *argument);

/* When the first of those certificates expires, as wall time; 0 if there is none. */
int64_t tls_context_expiry(const SSL_CTX *context);
