#include "controller/state/touches.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

/* They gather only while the state cannot be read. */
enum {
    MOST_TOUCHES = 65536
};

struct touch {
    struct list_link link;
    int64_t change;
    enum touch_kind kind;
    char name[];
};

static struct touch *touch_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct touch, link);
}

void touches_add(struct touches *touches, int64_t change, enum touch_kind kind, const char *name)
{
    if (touches->count == MOST_TOUCHES) {
        touches_drop(touches, change);
        kind = TOUCH_ALL;
    }
    size_t size = strlen(name) + 1;
    struct touch *touch = memory_allocate(sizeof *touch + size);
    touch->change = change;
    touch->kind = kind;
    memcpy(touch->name, name, size);
    list_append(&touches->list, &touch->link);
    touches->count++;
}

void touches_gather(const struct touches *touches, json_t *const names[TOUCH_KIND_COUNT])
{
    list_each (link, &touches->list)
        json_object_set_new(names[touch_of(link)->kind], touch_of(link)->name, json_true());
}

void touches_drop(struct touches *touches, int64_t change)
{
    while (touches->list.first && touch_of(touches->list.first)->change <= change) {
        free(touch_of(list_shift(&touches->list)));
        touches->count--;
    }
}
