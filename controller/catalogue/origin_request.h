/*
 * What the controller's own requests share. They go by the plan of a surrogate's push: to the
 * origins of its pool and the hosts in its follow_redirects, and nowhere else.
 */
#pragma once

#include <curl/curl.h>

#include "common/plan/redirect_hop.h"
#include "common/site/site.h"
#include "controller/core/fleet.h"

struct origin_request {
    const struct site *site;
    const char *ca_file;
    bool has_tls_port; /* as for push_plan */
};

/* One target at one origin, through its redirects. It must outlast the handle's transfer. */
struct origin_call {
    /* The user sets these in a zeroed one. */
    const struct origin_request *request;
    const char *target; /* as a client would ask for it */
    const struct origin_pool *pool;
    const struct origin *origin;
    bool is_head;

    struct redirect_hop hop;
    bool has_other_tls_name;
    bool has_host_as_tls_name; /* after a 421 */
    struct curl_slist *headers;
    struct curl_slist *connect_to;
    bool has_head;
    bool was_barred; /* an address was outside the site's origin_networks */
    char failure[CURL_ERROR_SIZE];
};

/* Reads the roster, so the caller holds no transaction. */
struct origin_request origin_request_make(struct fleet *fleet, const struct site *site);

/* The pool that has the target. NULL if a surrogate would not ask any for it. */
const struct origin_pool *origin_request_pool(const struct origin_request *request,
                                              const char *target, struct error *error);

/* Resets the handle and aims it. It uses no proxy, and the target cannot change the server. */
void origin_call_prepare(struct origin_call *call, CURL *handle);

/* After a transfer: whether the call must be prepared and sent again, for a redirect or a 421. */
bool origin_call_goes_on(struct origin_call *call, CURL *handle);

/* Why its last transfer gave no whole reply. NULL if it did. */
const char *origin_call_failure(const struct origin_call *call, CURLcode outcome);

void origin_call_free(struct origin_call *call);
