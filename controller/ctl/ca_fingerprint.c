#include "controller/ctl/ca_fingerprint.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/units.h"

enum {
    LARGEST_CERTIFICATE = 16384,
    FETCH_SECONDS = 20
};

static size_t on_body(char *data, size_t size, size_t count, void *context)
{
    struct buffer *text = context;
    if (text->length + size * count > LARGEST_CERTIFICATE)
        return 0;
    buffer_append(text, data, size * count);
    return size * count;
}

/* On a handle of its own, so that the connection that nobody has verified is never used again. */
static bool fetch(const struct server_url *controller, const char *query, struct buffer *text,
                  long *status, struct error *error)
{
    buffer_clear(text);
    CURL *handle = curl_easy_init();
    if (!handle)
        return FAIL(error, "cannot start libcurl");
    char failure[CURL_ERROR_SIZE] = "";
    char *url = memory_format("%s/ca.pem%s", controller->text, query);
    curl_easy_setopt(handle, CURLOPT_URL, url);
    curl_easy_setopt(handle, CURLOPT_SSL_VERIFYPEER, 0L);
    curl_easy_setopt(handle, CURLOPT_SSL_VERIFYHOST, 0L);
    curl_easy_setopt(handle, CURLOPT_PROXY, "");
    curl_easy_setopt(handle, CURLOPT_TIMEOUT, (long)FETCH_SECONDS);
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, on_body);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, text);
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, failure);
    CURLcode outcome = curl_easy_perform(handle);
    curl_easy_getinfo(handle, CURLINFO_RESPONSE_CODE, status);
    curl_easy_cleanup(handle);
    free(url);
    if (outcome == CURLE_WRITE_ERROR)
        return FAIL(error,
                    "%s/ca.pem is larger than %s, so it is no controller's; check --controller",
                    controller->text, units_format_size(LARGEST_CERTIFICATE).text);
    return outcome == CURLE_OK ||
           FAIL(error,
                "no answer from the controller at %s: %s; start it, or name it with --controller",
                controller->text, *failure ? failure : curl_easy_strerror(outcome));
}

static bool refuse(const struct server_url *controller, long status, struct error *error)
{
    if (status == 410)
        return FAIL(error,
                    "%s says that the CA which the token names has been retired, so the token was "
                    "not sent; " PKI_TOKEN_ADVICE,
                    controller->text);
    if (status == 409)
        return FAIL(error,
                    "%s says that the CA which the token names does not issue certificates yet, so "
                    "the token was not sent; use the token's old form until it does",
                    controller->text);
    return FAIL(error,
                "%s does not have the authority that the token names, so the token was not "
                "sent; check --controller and --token-file",
                controller->text);
}

/* While its authority is being replaced, a controller gives the new one only if asked for that. */
static bool fetch_named(const struct server_url *controller, const struct pki_digest *named,
                        struct buffer *text, struct error *error)
{
    char query[sizeof "?fingerprint=" + sizeof named->text] = "";
    struct pki_digest offered;
    long status = 0;
    while (fetch(controller, query, text, &status, error)) {
        bool is_certificate = pki_fingerprint(buffer_span(text), &offered);
        if (is_certificate && strcmp(offered.text, named->text) == 0)
            return true;
        if (!is_certificate || *query)
            return refuse(controller, status, error);
        snprintf(query, sizeof query, "?fingerprint=%s", named->text);
    }
    return false;
}

bool ca_fingerprint_establish(struct pinned_ca *pinned_ca, const struct server_url *controller,
                              const struct pki_digest *fingerprint, struct error *error)
{
    if (!fetch_named(controller, fingerprint, &pinned_ca->authority, error))
        return false;
    char *route = memory_format("::%s:%d", controller->host, controller->port);
    pinned_ca->route = curl_slist_append(NULL, route);
    free(route);
    snprintf(pinned_ca->url, sizeof pinned_ca->url, "https://" PKI_CONTROLLER_NAME ":%d",
             controller->port);
    return pinned_ca->route || FAIL(error, "not enough memory");
}

bool ca_fingerprint_apply(const struct pinned_ca *pinned_ca, CURL *handle)
{
    struct curl_blob blob = {pinned_ca->authority.data, pinned_ca->authority.length,
                             CURL_BLOB_COPY};
    /* libcurl would trust the system's folder beside the blob. */
    return curl_easy_setopt(handle, CURLOPT_CAINFO_BLOB, &blob) == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_CAINFO, NULL) == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_CAPATH, NULL) == CURLE_OK &&
           curl_easy_setopt(handle, CURLOPT_CONNECT_TO, pinned_ca->route) == CURLE_OK;
}

void ca_fingerprint_free(struct pinned_ca *pinned_ca)
{
    buffer_free(&pinned_ca->authority);
    curl_slist_free_all(pinned_ca->route);
}
