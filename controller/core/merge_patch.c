#include "controller/core/merge_patch.h"

/* Jansson's parser bounds the depth. */
/* NOLINTBEGIN(misc-no-recursion) */

json_t *merge_patch_apply(json_t *target, json_t *patch)
{
    if (!json_is_object(patch))
        return json_incref(patch);
    json_t *result = json_is_object(target) ? json_copy(target) : json_object();
    const char *key;
    json_t *value;
    json_object_foreach (patch, key, value) {
        if (json_is_null(value))
            json_object_del(result, key);
        else
            json_object_set_new(result, key,
                                merge_patch_apply(json_object_get(result, key), value));
    }
    return result;
}

json_t *merge_patch_between(json_t *before, json_t *after)
{
    if (!json_is_object(before) || !json_is_object(after))
        return json_incref(after);
    json_t *patch = json_object();
    const char *key;
    json_t *value;
    json_object_foreach (before, key, value)
        if (!json_object_get(after, key))
            json_object_set_new(patch, key, json_null());
    json_object_foreach (after, key, value) {
        json_t *earlier = json_object_get(before, key);
        if (!json_equal(earlier, value))
            json_object_set_new(patch, key, merge_patch_between(earlier, value));
    }
    return patch;
}

/* NOLINTEND(misc-no-recursion) */
