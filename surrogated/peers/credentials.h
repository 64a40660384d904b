/*
 * What a surrogate shows its peers, and whom it believes: its key, its certificate and the fleet's
 * authorities. The agent's thread replaces them, and any thread takes the present ones.
 */
#pragma once

#include <openssl/ssl.h>

#include "common/protocol/pki.h"
#include "surrogated/runtime/references.h"

struct keyring;

/* They never change. */
struct credentials {
    struct references references;
    SSL_CTX *server; /* both require a certificate from one of the authorities */
    SSL_CTX *client;
};

struct keyring *keyring_create(void);
void keyring_free(struct keyring *keyring);

/* All three are PEM. On failure the old ones stay. */
bool keyring_replace(struct keyring *keyring, const char *authorities, const char *chain,
                     const char *key, struct error *error);

/* Has a context trust each certificate of a PEM text. */
bool credentials_trust(SSL_CTX *context, const char *authorities);

/* Has a context judge certificates by clock_wall, which a brief jump does not reach. */
void credentials_use_wall_clock(SSL_CTX *context);

/*
 * The same for one that trusts only the fleet's authorities. It also takes a certificate that is
 * not valid yet, which can only mean that a clock is or was wrong. And it stops believing an
 * authority as soon as the keyring drops that. The keyring must outlast its handshakes.
 */
void keyring_govern(struct keyring *keyring, SSL_CTX *context);

/* NULL until it has joined. Releasing NULL is allowed. */
struct credentials *keyring_take(struct keyring *keyring);
void credentials_release(struct credentials *credentials);
