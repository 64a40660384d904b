#include "common/protocol/source.h"

const char *const source_names[SOURCE_COUNT] = {"none", "static", "dynamic", "peer", "origin"};
