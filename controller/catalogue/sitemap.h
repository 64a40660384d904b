/* Reads a sitemap, a sitemap index (sitemaps.org) or a list of URLs. surrogatectl uses it too. */
#pragma once

#include <jansson.h>

#include "common/base/error.h"
#include "common/base/span.h"
#include "common/base/units.h"

/* Before and after unpacking. The protocol allows 50 MiB. */
#define SITEMAP_MAX_SIZE (64 * MIB)

enum {
    SITEMAP_MAX_ENTRIES = 500000 /* The protocol allows 50,000. */
};

/*
 * Takes XML, or text with a path or URL on each line; either may be gzipped. Returns
 * {"paths": [...], "sitemaps": [...]}, or NULL with a message that names the line.
 */
json_t *sitemap_parse(struct span contents, struct error *error);
