#include "common/protocol/counters.h"

const struct counter_description counter_descriptions[COUNTER_COUNT] = {
#define X(constant, name, help) {#name, help},
    COUNTERS(X)
#undef X
};
