/* Random tokens, and comparing them without leaking where they differ. */
#pragma once

#include "common/base/error.h"
#include "common/base/span.h"

/* `bytes` random bytes in hexadecimal. The caller frees it. */
char *secret_generate(size_t bytes);

/* An empty `expected` matches nothing. */
bool secret_matches(struct span offered, struct span expected);

/* The one word that a token file holds, which the caller frees; NULL on failure. */
char *secret_read_file(const char *path, struct error *error);
