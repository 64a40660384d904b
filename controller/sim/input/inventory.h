/* The distinct objects that a workload names. A zeroed inventory is empty. */
#pragma once

#include "controller/sim/input/names.h"

#define INVENTORY_UNKNOWN_SIZE INT64_C(-1)

/* The sum of all sizes stays below this, and far from overflow. */
#define INVENTORY_MOST_BYTES (INT64_C(1) << 60)

struct inventory {
    struct names names; /* [object]: its site's name, then its path */
    struct names sites; /* "" stands for none */
    struct inventory_object {
        int64_t size;
        uint32_t site;
    } * objects;
    int64_t bytes; /* of all whose size is known */
    struct buffer scratch;
};

/* The object's number. A new one has an unknown size. */
uint32_t inventory_add(struct inventory *inventory, struct span site, struct span path);

/* The largest size that is told counts. False if the sum has become too large. */
bool inventory_tell_size(struct inventory *inventory, uint32_t object, int64_t size);

/* What to call it: its path, with the site in front if there are several. */
const char *inventory_label(const struct inventory *inventory, size_t object);

void inventory_free(struct inventory *inventory);
