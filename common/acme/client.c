#include "common/acme/client.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/acme/failure.h"
#include "common/acme/jws.h"
#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/json_size.h"
#include "common/base/memory.h"
#include "common/base/units.h"

#define LONGEST_REPLY MIB
#define DIRECTORY_LIFETIME HOUR

enum {
    CONNECT_SECONDS = 15,
    REQUEST_SECONDS = 90, /* some authorities issue while the request waits */
    NONCE_ATTEMPTS = 10
};

void acme_reply_free(struct acme_reply *reply)
{
    buffer_free(&reply->body);
    json_decref(reply->json);
    free(reply->location);
    memset(reply, 0, sizeof *reply);
}

int64_t acme_read_retry_after(const char *value, int64_t now)
{
    int64_t seconds;
    if (!span_to_number(span_of(value), &seconds))
        seconds = curl_getdate(value, NULL) - now / SECOND;
    return MIN(MAX(seconds, 0), ACME_LONGEST_WAIT / SECOND) * SECOND;
}

void acme_client_reset(struct acme_client *client)
{
    curl_easy_cleanup(client->handle);
    free(client->nonce);
    json_decref(client->directory);
    *client = (struct acme_client){client->settings, .is_stopping = client->is_stopping};
}

/* ---- One request ---- */

static size_t take_body(char *data, size_t size, size_t count, void *context)
{
    struct buffer *body = context;
    if (body->length + size * count > LONGEST_REPLY)
        return 0;
    buffer_append(body, data, size * count);
    return size * count;
}

static int heed_stop(void *context, curl_off_t down_total, curl_off_t down, curl_off_t up_total,
                     curl_off_t up)
{
    (void)down_total, (void)down, (void)up_total, (void)up;
    const struct acme_client *client = context;
    return *client->is_stopping;
}

/* Unlike origins, an authority is reached through the environment's https_proxy. */
static void aim(struct acme_client *client, const char *url)
{
    CURL *handle = client->handle;
    struct server_url directory = {0};
    acme_url_server(client->settings->directory, &directory, &(struct error){0});
    curl_easy_reset(handle);
    curl_easy_setopt(handle, CURLOPT_URL, url);
    curl_easy_setopt(handle, CURLOPT_PROTOCOLS_STR, directory.secure ? "https" : "http,https");
    if (server_url_is_loopback(&directory))
        curl_easy_setopt(handle, CURLOPT_PROXY, "");
    curl_easy_setopt(handle, CURLOPT_USERAGENT, "surrogate/" PACKAGE_VERSION);
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT, (long)CONNECT_SECONDS);
    curl_easy_setopt(handle, CURLOPT_TIMEOUT, (long)REQUEST_SECONDS);
    curl_easy_setopt(handle, CURLOPT_XFERINFOFUNCTION, heed_stop);
    curl_easy_setopt(handle, CURLOPT_XFERINFODATA, client);
    curl_easy_setopt(handle, CURLOPT_NOPROGRESS, 0L);
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, take_body);
    if (client->settings->ca_file) {
        curl_easy_setopt(handle, CURLOPT_CAINFO, client->settings->ca_file);
        curl_easy_setopt(handle, CURLOPT_CAPATH, NULL);
    }
}

static const char *header_of(CURL *handle, const char *name)
{
    struct curl_header *header;
    return curl_easy_header(handle, name, 0, CURLH_HEADER, -1, &header) == CURLHE_OK ? header->value
                                                                                     : "";
}

static bool read_reply(struct acme_client *client, struct acme_reply *reply)
{
    curl_easy_getinfo(client->handle, CURLINFO_RESPONSE_CODE, &reply->status);
    struct span body = buffer_span(&reply->body);
    if (json_size_of(body) <= LONGEST_REPLY)
        reply->json = json_loadb(body.data, body.length, 0, NULL);
    reply->location = memory_copy_text(header_of(client->handle, "Location"));
    reply->retry_after =
        acme_read_retry_after(header_of(client->handle, "Retry-After"), clock_wall());
    const char *nonce = header_of(client->handle, "Replay-Nonce");
    if (*nonce) {
        free(client->nonce);
        client->nonce = memory_copy_text(nonce);
    }
    if (reply->status / 100 == 2)
        return true;
    return field_is_set(reply->json, "type")
               ? FAIL(&reply->trouble, "%s", acme_problem_detail(reply->json))
               : FAIL(&reply->trouble, "it answered with the status %ld", reply->status);
}

static bool send_request(struct acme_client *client, const char *url, bool is_head,
                         const char *body, struct acme_reply *reply)
{
    acme_reply_free(reply);
    if (!client->handle && !(client->handle = curl_easy_init()))
        return FAIL(&reply->trouble, "cannot start libcurl");
    aim(client, url);
    char failure[CURL_ERROR_SIZE] = "";
    struct curl_slist *headers = curl_slist_append(NULL, "Content-Type: application/jose+json");
    curl_easy_setopt(client->handle, CURLOPT_ERRORBUFFER, failure);
    curl_easy_setopt(client->handle, CURLOPT_WRITEDATA, &reply->body);
    curl_easy_setopt(client->handle, CURLOPT_NOBODY, (long)is_head);
    if (body) {
        curl_easy_setopt(client->handle, CURLOPT_POSTFIELDS, body);
        curl_easy_setopt(client->handle, CURLOPT_HTTPHEADER, headers);
    }
    CURLcode outcome =
        *client->is_stopping ? CURLE_ABORTED_BY_CALLBACK : curl_easy_perform(client->handle);
    curl_easy_setopt(client->handle, CURLOPT_ERRORBUFFER, NULL);
    curl_easy_setopt(client->handle, CURLOPT_HTTPHEADER, NULL);
    curl_slist_free_all(headers);
    if (outcome == CURLE_OK)
        return read_reply(client, reply);
    return FAIL(&reply->trouble, "%s",
                outcome == CURLE_WRITE_ERROR ? "its response is larger than 1 MiB"
                : *failure                   ? failure
                                             : curl_easy_strerror(outcome));
}

bool acme_client_get(struct acme_client *client, const char *url, struct acme_reply *reply)
{
    return send_request(client, url, false, NULL, reply);
}

/* ---- The directory and nonces ---- */

/* A fault here is no order's, so it counts as no reply, unless it is the server's plea to wait. */
static bool fail_generally(struct acme_reply *reply)
{
    if (reply->status != 429)
        reply->status = 0;
    reply->is_general = true;
    return false;
}

bool acme_client_connect(struct acme_client *client, struct acme_reply *reply)
{
    if (client->directory && clock_steady() - client->directory_read < DIRECTORY_LIFETIME)
        return true;
    if (!acme_client_get(client, client->settings->directory, reply))
        return fail_generally(reply);
    if (!*field_text(reply->json, "newNonce") || !*field_text(reply->json, "newAccount") ||
        !*field_text(reply->json, "newOrder")) {
        error_set(&reply->trouble, "it is not an ACME directory");
        return fail_generally(reply);
    }
    json_decref(client->directory);
    client->directory = json_incref(reply->json);
    client->directory_read = clock_steady();
    return true;
}

const char *acme_client_url(const struct acme_client *client, const char *name)
{
    return field_text(client->directory, name);
}

static bool get_nonce(struct acme_client *client, struct acme_reply *reply)
{
    return (send_request(client, acme_client_url(client, "newNonce"), true, NULL, reply) &&
            (client->nonce || FAIL(&reply->trouble, "it gave no nonce"))) ||
           fail_generally(reply);
}

static bool post_once(struct acme_client *client, EVP_PKEY *key, const char *account,
                      const char *url, const json_t *payload, struct acme_reply *reply)
{
    if (!client->nonce && !get_nonce(client, reply))
        return false;
    json_t *message = jws_sign(key, account, client->nonce, url, payload);
    char *body = json_dumps(message, JSON_COMPACT);
    free(client->nonce);
    client->nonce = NULL;
    acme_reply_free(reply);
    bool is_done = body ? send_request(client, url, false, body, reply)
                        : FAIL(&reply->trouble, "cannot sign a request");
    free(body);
    json_decref(message);
    return is_done;
}

bool acme_client_post(struct acme_client *client, EVP_PKEY *key, const char *account,
                      const char *url, const json_t *payload, struct acme_reply *reply)
{
    for (int attempt = 0; attempt < NONCE_ATTEMPTS; attempt++) {
        if (post_once(client, key, account, url, payload, reply))
            return true;
        if (!acme_problem_is(reply->json, "badNonce"))
            return false;
    }
    return fail_generally(reply);
}
