/* Where clients are, from a MaxMind-format database with coordinates, countries or both. */
#pragma once

#include "common/base/networks.h"
#include "common/routing/public_face.h"

struct geo;

/* Blocks. It copies the file into memory, so the file may change afterwards. NULL on failure. */
struct geo *geo_open(const char *path, struct error *error);

/*
 * Blocks, and takes NULL. Logs a warning if no network has coordinates, as in a database of
 * countries. That is no error, since it must not keep a surrogate from starting or reloading.
 */
void geo_warn_if_useless(const struct geo *geo, const char *path);

/* These three take NULL. Each reference is closed once. */
struct geo *geo_retain(struct geo *geo);
void geo_close(struct geo *geo);
bool geo_has_countries(const struct geo *geo);

/* From any thread, and takes NULL. `code` stays as it is if the country is unknown. */
void geo_find_country(const struct geo *geo, const struct address *client, char code[3]);

/* False unless the text is two capitals. */
bool geo_read_country_code(struct span text, char code[3]);

/*
 * From any thread. False if the host's place is unknown. Either way, all addresses that share
 * `scope` of its 128 bits have the same result.
 */
bool geo_locate(const struct geo *geo, const struct network *host, struct location *location,
                int *scope);
