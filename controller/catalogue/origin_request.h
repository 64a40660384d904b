/*
 * What the controller's own requests share. They go to a site's origins and nowhere else, with the
 * header fields of a surrogate's push.
 */
#pragma once

#include <curl/curl.h>

#include "common/site/site.h"
#include "controller/core/fleet.h"

struct origin_request {
    const struct site *site;
    const char *ca_file;
    bool has_tls_port;             /* as for push_plan */
    struct curl_slist *headers[2]; /* as for http, and as for https */
};

/* What libcurl tells during one transfer. It must last as long as the handle. */
struct origin_reply {
    bool has_head;
    char failure[CURL_ERROR_SIZE];
};

/* Reads the roster, so the caller holds no transaction. */
struct origin_request origin_request_make(struct fleet *fleet, const struct site *site);
void origin_request_free(struct origin_request *request);

/*
 * Resets the handle and aims it at one of the site's origins. It uses no proxy and follows no
 * redirect. The target cannot change the server.
 */
void origin_request_prepare(CURL *handle, const struct origin_request *request, size_t origin,
                            const char *target, struct origin_reply *reply);

/* Why a transfer that has ended gave no whole reply. NULL if it did. */
const char *origin_reply_failure(const struct origin_reply *reply, CURLcode outcome);
