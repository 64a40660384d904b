/* Trusts a controller because its authority is the one whose fingerprint the token carries. */
#pragma once

#include <curl/curl.h>

#include "common/base/address.h"
#include "common/base/buffer.h"
#include "common/protocol/pki.h"

/* A zeroed one pins nothing. */
struct pinning {
    struct buffer authority;  /* PEM */
    struct curl_slist *route; /* from the controller's fixed name to its address */
    char url[64];             /* what stands in for the controller's own */
};

/* Fetches the authority's certificate, and sends no token. Call pinning_free either way. */
bool pinning_establish(struct pinning *pinning, const struct server_url *controller,
                       const struct pki_digest *fingerprint, struct error *error);

/* Makes the handle trust that authority and no other. False if libcurl cannot. */
bool pinning_apply(const struct pinning *pinning, CURL *handle);

void pinning_free(struct pinning *pinning);
