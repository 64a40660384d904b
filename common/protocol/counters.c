#include "common/protocol/counters.h"

#include <string.h>

const struct counter_description counter_descriptions[COUNTER_COUNT] = {
#define X(constant, name, help) {#name, help},
    COUNTERS(X)
#undef X
};

const char *counter_status_class(enum counter counter)
{
    return counter_descriptions[counter].name + strlen("statuses_");
}
