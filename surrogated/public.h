/* Where clients find this surrogate, as its settings say or imply. */
#pragma once

#include "surrogated/settings.h"

bool public_check_address(const char *text, struct error *error);
bool public_check_location(const char *text, struct error *error);

/* The report's "public", given its first plain port or 0, and the others in `config`. */
json_t *public_describe(const struct settings *settings, int port,
                        const struct runtime_config *config);
