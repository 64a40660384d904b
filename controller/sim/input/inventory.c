#include "controller/sim/input/inventory.h"

#include <stdlib.h>
#include <sys/param.h>

#include "controller/sim/input/growth.h"

uint32_t inventory_add(struct inventory *inventory, struct span site, struct span path)
{
    if (site.length) {
        buffer_clear(&inventory->scratch);
        buffer_append_span(&inventory->scratch, site);
        buffer_append_span(&inventory->scratch, path);
        path = buffer_span(&inventory->scratch);
    }
    size_t count = inventory->names.count;
    uint32_t object = names_add(&inventory->names, path);
    if (object == count) {
        inventory->objects = growth_extend(inventory->objects, count, sizeof *inventory->objects);
        inventory->objects[object] =
            (struct inventory_object){INVENTORY_UNKNOWN_SIZE, names_add(&inventory->sites, site)};
    }
    return object;
}

bool inventory_tell_size(struct inventory *inventory, uint32_t object, int64_t size)
{
    int64_t *known = &inventory->objects[object].size;
    if (size > *known) {
        inventory->bytes += size - MAX(*known, 0);
        *known = size;
    }
    return inventory->bytes < INVENTORY_MOST_BYTES;
}

const char *inventory_label(const struct inventory *inventory, size_t object)
{
    size_t hidden = inventory->sites.count == 1 ? strlen(names_get(&inventory->sites, 0)) : 0;
    return names_get(&inventory->names, object) + hidden;
}

void inventory_free(struct inventory *inventory)
{
    names_free(&inventory->names);
    names_free(&inventory->sites);
    free(inventory->objects);
    buffer_free(&inventory->scratch);
    *inventory = (struct inventory){0};
}
