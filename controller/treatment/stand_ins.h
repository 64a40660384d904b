/* Lets a definition be compiled without its secrets, which playing a log does not need. */
#pragma once

#include <jansson.h>

/* Replaces each secret that reads "(hidden)" or "${NAME}". Returns how many were hidden. */
size_t stand_ins_fill(json_t *definition);
