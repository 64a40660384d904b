/*
 * What a JSON text counts as against a limit. Jansson takes over 200 bytes for the three of "{},",
 * so a limit on the length alone would let a text take some 80 times that in memory.
 */
#pragma once

#include "common/base/span.h"

/*
 * Its length, or a sixteenth of what its values would take in memory if that is more. It allocates
 * nothing, and the text need not be valid.
 */
size_t json_size_of(struct span text);
