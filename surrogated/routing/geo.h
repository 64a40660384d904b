/* Where clients are, from a MaxMind-format database with location.latitude and .longitude. */
#pragma once

#include "common/networks.h"
#include "common/routing/public_face.h"

struct geo;

/* Blocks. It copies the file into memory, so the file may change afterwards. NULL on failure. */
struct geo *geo_open(const char *path, struct error *error);

/* Takes NULL. */
void geo_close(struct geo *geo);

/*
 * From any thread. False if the host's place is unknown. Either way, all addresses that share
 * `scope` of its 128 bits have the same result.
 */
bool geo_locate(const struct geo *geo, const struct network *host, struct location *location,
                int *scope);
