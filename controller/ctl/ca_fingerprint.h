/* Trusts a controller because its authority is the one whose fingerprint the token carries. */
#pragma once

#include <curl/curl.h>

#include "common/base/address.h"
#include "common/base/buffer.h"
#include "common/protocol/pki.h"

/* A zeroed one pins nothing. */
struct pinned_ca {
    struct buffer authority;  /* PEM */
    struct curl_slist *route; /* from the controller's fixed name to its address */
    char url[64];             /* what stands in for the controller's own */
};

/* Fetches the authority's certificate, and sends no token. Call ca_fingerprint_free either way. */
bool ca_fingerprint_establish(struct pinned_ca *pinned_ca, const struct server_url *controller,
                              const struct pki_digest *fingerprint, struct error *error);

/* Makes the handle trust that authority and no other. False if libcurl cannot. */
bool ca_fingerprint_apply(const struct pinned_ca *pinned_ca, CURL *handle);

void ca_fingerprint_free(struct pinned_ca *pinned_ca);
