/* Turns a path or a URL from a list or a sitemap into the target that a client would send. */
#pragma once

#include "common/site/site.h"

/* Whether it begins like a path or an http(s) URL. Spaces around it never count. */
bool locator_check(const char *text, struct error *error);

enum {
    LOCATOR_MOST_WARNINGS = 20
};

struct locator {
    bool is_secure;
    char authority[288]; /* in ASCII */
};

/* Of a URL, in which "http://" may be left out. `target` is replaced as below. */
bool locator_split(const char *text, struct locator *locator, struct buffer *target,
                   struct error *error);

/* Whether browsers percent-encode it in a path. */
bool locator_is_escaped(char byte);

/* Without a port or a final dot. */
struct span locator_host(const struct locator *locator);

/*
 * Replaces `target`, dropping a fragment and escaping what browsers escape. A URL must name one of
 * the site's hosts or origins; it is never connected to.
 */
bool locator_resolve(const struct site *site, const char *text, struct buffer *target,
                     struct error *error);

/* Fails for a text that is really a list, or has a control character. No client asks for that. */
bool locator_check_single(const char *text, struct error *error);

/*
 * Adds a sentence to the list if the path or URL probably does not mean what its author meant.
 * The list stays short, however often this is called.
 */
void locator_warn(json_t *warnings, const char *text);

/* Takes over the list, and gives it to the receipt unless it is empty. Returns the receipt. */
json_t *locator_add_warnings(json_t *receipt, json_t *warnings);
