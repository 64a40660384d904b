/* Who holds an object. */
#pragma once

#include "controller/core/fleet.h"

/* Acknowledged pushes are known. The other surrogates are asked, and the caller waits for them. */
json_t *holders_find(struct fleet *fleet, const char *site, const char *path, struct fault *fault);
