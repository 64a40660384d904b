/* The client's side of TLS: whom a server's certificate must be signed by, and what it must name.
 */
#pragma once

#include <openssl/ssl.h>

#include "common/base/error.h"

/* The authorities that vouch for origins. Any thread may use it. */
struct public_trust;

/* `file` replaces the system's unless it is NULL, and outlasts the result. */
struct public_trust *public_trust_create(const char *file);
void public_trust_free(struct public_trust *trust);

/*
 * The first call blocks while they are read, which a surrogate without an https origin is spared.
 * The context lasts as long as `trust`. NULL if they cannot be read.
 */
SSL_CTX *public_trust_context(struct public_trust *trust);

/* Blocks. Whether the file holds authorities. */
bool public_trust_check_file(const char *file, struct error *error);

/* A context that believes the authorities of a PEM text; with NULL, any server. NULL on failure. */
SSL_CTX *trust_only(const char *authorities);

/* A connection that requires the host name or address. NULL on failure, or without a context. */
SSL *trust_connection(SSL_CTX *context, const char *name);
