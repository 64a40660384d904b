/*
 * What a surrogate shows its peers, and whom it believes: its key, its certificate and the fleet's
 * authority. The agent's thread replaces them, and any thread takes the present ones.
 */
#pragma once

#include <openssl/ssl.h>

#include "common/pki.h"
#include "surrogated/runtime/references.h"

struct keyring;

/* They never change. */
struct credentials {
    struct references references;
    SSL_CTX *server; /* both require a certificate of the same authority */
    SSL_CTX *client;
};

struct keyring *keyring_create(void);
void keyring_free(struct keyring *keyring);

/* On failure the old ones stay. */
bool keyring_replace(struct keyring *keyring, const char *authority, const char *certificate,
                     const char *key, struct error *error);

/* NULL until it has joined. Releasing NULL is allowed. */
struct credentials *keyring_take(struct keyring *keyring);
void credentials_release(struct credentials *credentials);
