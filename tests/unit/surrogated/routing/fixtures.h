/* A small fleet for the router's tests. */
#pragma once

#include "surrogated/routing/router.h"
#include "tests/unit/common/routing/documents.h"

#define ROSTER                                                                                 \
    "[{'name': 'paris', 'public': {'addresses': ['192.0.2.1', '2001:db8::1', '192.0.2.1'],"    \
    "  'port': 80, 'tls_port': 443, 'latitude': 48.86, 'longitude': 2.35}},"                   \
    " {'name': 'London', 'url': 'other', 'public': {'addresses': ['192.0.2.2', '192.0.2.22']," \
    "  'port': 8080, 'latitude': 51.51, 'longitude': -0.13}},"                                 \
    " {'name': 'tokyo.jp', 'public': {'addresses': ['192.0.2.3'],"                             \
    "  'port': 80, 'tls_port': 8443, 'latitude': 35.68, 'longitude': 139.69}},"                \
    " {'name': 'hidden'}]"

static inline struct address host_of(const char *text)
{
    struct address address;
    assert_true(address_parse_host(span_of(text), &address));
    return address;
}

/* Takes over the roster. */
static inline void set_table(struct router *router, const char *routing, json_t *roster)
{
    json_t *document = routing ? document_of(routing) : NULL;
    struct error error;
    if (!router_set_table(router, document, roster, &error))
        fail_msg("%s", error.message);
    json_decref(document);
    json_decref(roster);
}

/* Paris's router, to which all answer. */
static inline struct router *healthy_router(const char *routing)
{
    struct router *router = router_create("paris");
    router_set_health(router, "London", true, 0);
    router_set_health(router, "tokyo.jp", true, 0);
    router_set_health(router, "hidden", true, 0);
    set_table(router, routing, document_of(ROSTER));
    return router;
}
