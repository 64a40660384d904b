#include "common/site/presets.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

const char *const preset_names[] = {"wordpress", "static", "spa", "apt", "registry", "hls", NULL};

/* In the order of their names. Single quotes stand for JSON's double ones. */
// clang-format off
static const char *const texts[] = {
    "{'defaults': {}, 'rules': []}",
    "{'defaults': {}, 'rules': []}",
    "{'defaults': {}, 'rules': []}",
    "{'defaults': {}, 'rules': []}",
    "{'defaults': {}, 'rules': []}",
    "{'defaults': {}, 'rules': []}",
};
// clang-format on

static_assert(COUNT_OF(texts) + 1 == COUNT_OF(preset_names), "each name needs a text");

json_t *preset_definition(const char *name)
{
    size_t i = 0;
    while (preset_names[i] && strcmp(preset_names[i], name) != 0)
        i++;
    if (!preset_names[i])
        return NULL;
    char *text = memory_copy_text(texts[i]);
    for (char *quote = strchr(text, '\''); quote; quote = strchr(quote, '\''))
        *quote = '"';
    json_t *definition = json_loads(text, JSON_REJECT_DUPLICATES, NULL);
    free(text);
    assert(definition);
    return definition;
}
