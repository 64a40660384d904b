/* Requests to an ACME server: its directory, nonces and signatures. Each call blocks. */
#pragma once

#include <curl/curl.h>
#include <jansson.h>
#include <openssl/evp.h>
#include <stdatomic.h>

#include "common/acme/settings.h"
#include "common/base/buffer.h"
#include "common/base/clock.h"

/* Let's Encrypt's longest limit is a week. A longer wait is a mistake, and would be an outage. */
#define ACME_LONGEST_WAIT (8 * DAY)

struct acme_reply {
    long status;     /* 0 if none came */
    bool is_general; /* the directory or a nonce has failed, and not the request itself */
    struct buffer body;
    json_t *json; /* the body, if that is JSON */
    char *location;
    int64_t retry_after;  /* how long to wait; 0 if it does not say */
    struct error trouble; /* what is wrong with it, in a few words */
};

void acme_reply_free(struct acme_reply *reply);

/* The value of Retry-After, as a time from `now`. */
int64_t acme_read_retry_after(const char *value, int64_t now);

/* Set the first two, and leave the rest zeroed. */
struct acme_client {
    const struct acme_settings *settings;
    const atomic_bool *is_stopping; /* ends a request that is under way */
    CURL *handle;
    char *nonce;
    json_t *directory;
    int64_t directory_read; /* steady */
};

/* Forgets the connection and all that the server has said. The client can be used again. */
void acme_client_reset(struct acme_client *client);

/* These replace the reply, which starts zeroed, and are true if its status is 2xx. */
bool acme_client_get(struct acme_client *client, const char *url, struct acme_reply *reply);

/* Reads the directory, unless it has a recent one. */
bool acme_client_connect(struct acme_client *client, struct acme_reply *reply);

/* As jws_sign, after acme_client_connect. It repeats a request whose nonce is refused. */
bool acme_client_post(struct acme_client *client, EVP_PKEY *key, const char *account,
                      const char *url, const json_t *payload, struct acme_reply *reply);

/* A URL of the directory, such as "newOrder"; "" if it has none. */
const char *acme_client_url(const struct acme_client *client, const char *name);
