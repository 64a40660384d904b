/* Random tokens, and the files that hold them. */
#pragma once

#include "common/base/error.h"
#include "common/base/span.h"

/* Fills the room with random bytes. */
void secret_fill(unsigned char *room, size_t size);

/* `bytes` random bytes in hexadecimal. The caller frees it. */
char *secret_generate(size_t bytes);

/* The one word that a token file holds, which the caller frees; NULL on failure. */
char *secret_read_file(const char *path, struct error *error);
