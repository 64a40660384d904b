/* The URLs in a reply's fields, which must not lead a client past the surrogate to the origin. */
#pragma once

#include "common/site/site.h"
#include "surrogated/http/request.h"

/* A URL, cut up as far as we need. Without a scheme and a host, all of it is in `rest`. */
struct link {
    struct span scheme; /* "http", "https" or empty */
    struct span host;
    int port;         /* 0 if it names none */
    struct span rest; /* the path, query and fragment */
};

/* False if it has another scheme, or an authority that is no plain host and port. */
bool link_parse(struct span url, struct link *link);

/* Whether its host is the request's or another of the site's, or it has none. */
bool link_is_within_site(const struct link *link, const struct site *site,
                         const struct request *request);

/* Whether it has an origin's own address, its port or the pool's host_header. */
bool link_names_origin(const struct link *link, const struct site *site,
                       const struct request *request);

/* Whether it sends a client of plain HTTP to HTTPS, which a relative URL could not do. */
bool link_is_upgrade(const struct link *link, const struct site *site,
                     const struct request *request);

/*
 * Writes a field of that origin's reply, with the origin's path taken out of each URL that lies
 * below it. Unlike links_write_field, this must not be done to a reply twice.
 */
void links_write_without_path(struct buffer *out, const struct field *field,
                              const struct origin *origin, const struct site *site,
                              const struct request *request);

/*
 * Writes a field of the origin's reply, with each URL that names the origin made relative. An
 * upgrade in the Location of a redirect stays, since only each client's own host can replace it.
 */
void links_write_field(struct buffer *out, const struct field *field, int status,
                       const struct site *site, const struct request *request);

/* False if links_write_field would write each of them as it is. */
bool links_are_among(const struct fields *fields);
