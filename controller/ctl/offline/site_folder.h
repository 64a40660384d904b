/* A site's objects as the files that an origin serves. */
#pragma once

#include "common/base/error.h"
#include "controller/sim/input/inventory.h"

/* Fills each with bytes of its own. The paths are our own. The folder is new or empty. */
bool site_folder_write(const char *folder, const struct inventory *inventory, struct error *error);

/* The XXH3 of the file that a server would send for this request target. */
bool site_folder_hash(const char *folder, const char *target, uint64_t *hash, struct error *error);
