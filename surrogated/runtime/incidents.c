#include "surrogated/runtime/incidents.h"

#include <stdatomic.h>

#define DESCRIBE(constant, name, text) {#name, text},

const struct incident_description incident_descriptions[INCIDENT_COUNT] = {INCIDENTS(DESCRIBE)};

static _Atomic int64_t totals[INCIDENT_COUNT];

void incident_count(enum incident incident)
{
    atomic_fetch_add_explicit(&totals[incident], 1, memory_order_relaxed);
}

int64_t incident_total(enum incident incident)
{
    return totals[incident];
}
