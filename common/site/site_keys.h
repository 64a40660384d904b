/* The tables of the keys of a site and of its paths, for site.c. */
#pragma once

#include "common/site/site.h"

extern const struct site_key site_keys[];
extern const struct site_key path_keys[];
