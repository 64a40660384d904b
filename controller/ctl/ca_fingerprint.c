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
static bool fetch(const struct server_url *controller, struct buffer *text, struct error *error)
{
    CURL *handle = curl_easy_init();
    if (!handle)
        return FAIL(error, "cannot start libcurl");
    char failure[CURL_ERROR_SIZE] = "";
    char *url = memory_format("%s/ca.pem", controller->text);
    curl_easy_setopt(handle, CURLOPT_URL, url);
    curl_easy_setopt(handle, CURLOPT_SSL_VERIFYPEER, 0L);
    curl_easy_setopt(handle, CURLOPT_SSL_VERIFYHOST, 0L);
    curl_easy_setopt(handle, CURLOPT_PROXY, "");
    curl_easy_setopt(handle, CURLOPT_TIMEOUT, (long)FETCH_SECONDS);
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, on_body);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, text);
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, failure);
    CURLcode outcome = curl_easy_perform(handle);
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

bool ca_fingerprint_establish(struct pinned_ca *pinned_ca, const struct server_url *controller,
                              const struct pki_digest *fingerprint, struct error *error)
{
    if (!fetch(controller, &pinned_ca->authority, error))
        return false;
    struct pki_digest offered;
    if (!pki_fingerprint(buffer_span(&pinned_ca->authority), &offered) ||
        strcmp(offered.text, fingerprint->text) != 0)
        return FAIL(error,
                    "%s does not have the authority that the token names, so the token was not "
                    "sent; check --controller and --token-file",
                    controller->text);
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
