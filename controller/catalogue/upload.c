#include "controller/catalogue/upload.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "common/base/memory.h"

enum {
    OBJECTS_A_PART = 1000,
    PATH_BYTES_A_PART = 128 * KIB
};

/* The places in an object of a part. */
enum {
    PATH,
    SIZE,
    REQUESTS,
    HEAD_SIZE
};

struct named_object {
    const char *path;
    const json_t *object;
};

static int compare_paths(const void *a, const void *b)
{
    return strcmp(((const struct named_object *)a)->path, ((const struct named_object *)b)->path);
}

static struct named_object *sort_by_path(const json_t *objects)
{
    size_t count = json_array_size(objects);
    struct named_object *sorted = memory_zeroed(count + 1, sizeof *sorted);
    for (size_t i = 0; i < count; i++) {
        const json_t *object = json_array_get(objects, i);
        sorted[i] = (struct named_object){field_text(object, "path"), object};
    }
    qsort(sorted, count, sizeof *sorted, compare_paths);
    return sorted;
}

/* Moves `next` past the part's objects. A zeroed one follows the last. */
static char *cut_part(const struct named_object **next)
{
    json_t *part = json_array();
    for (size_t bytes = 0;
         (*next)->path && json_array_size(part) < OBJECTS_A_PART && bytes < PATH_BYTES_A_PART;
         (*next)++) {
        const json_t *object = (*next)->object;
        json_array_append_new(part, json_pack("[s I f I]", (*next)->path,
                                              (json_int_t)field_integer(object, "size"),
                                              field_number(object, "requests"),
                                              (json_int_t)field_integer(object, "head_size")));
        bytes += strlen((*next)->path);
    }
    char *text = json_dumps(part, JSON_COMPACT);
    json_decref(part);
    return text;
}

static bool store_part(struct fleet *fleet, const struct upload *upload, struct fault *fault)
{
    if (fleet->stopping)
        return REFUSE(fault, FAULT_UNAVAILABLE, "the controller is stopping");
    struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
    db_add_list_part(transaction, upload->id, upload->parts, upload->last_part);
    return db_finish(transaction, &fault->error);
}

bool upload_begin(struct fleet *fleet, struct upload *upload, const json_t *objects,
                  struct fault *fault)
{
    *upload = (struct upload){.id = ++fleet->last_upload};
    struct named_object *sorted = sort_by_path(objects);
    bool is_working = true;
    for (const struct named_object *next = sorted; is_working && next->path;) {
        free(upload->last_part);
        upload->last_part = cut_part(&next);
        upload->parts++;
        is_working = upload->last_part
                         ? !next->path || store_part(fleet, upload, fault)
                         : REFUSE(fault, FAULT_INTERNAL, "not enough memory for the list");
    }
    free(sorted);
    return is_working;
}

/* The parts were not flushed, so a database that has failed over meanwhile may lack some. */
bool upload_complete(struct transaction *transaction, const struct upload *upload,
                     struct error *error)
{
    if (upload->last_part)
        db_add_list_part(transaction, upload->id, upload->parts, upload->last_part);
    return db_list_part_count(transaction, upload->id) == upload->parts ||
           FAIL(error, "the database has lost a part of the list, so none of it was taken");
}

void upload_end(struct fleet *fleet, struct upload *upload, bool has_failed)
{
    free(upload->last_part);
    if (!has_failed || upload->parts < 2)
        return;
    struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
    db_abandon_upload(transaction, upload->id);
    struct error error;
    if (!db_finish(transaction, &error))
        log_recurring("a failed upload takes room until the next start: %s", error.message);
}

static const char *path_of(const json_t *object)
{
    const char *path = json_string_value(json_array_get(object, PATH));
    return path ? path : "";
}

static bool is_in_range(const json_t *object, struct path_range range)
{
    return strcmp(path_of(object), range.after) > 0 && strcmp(path_of(object), range.last) <= 0;
}

const char *upload_last_path(const json_t *part)
{
    return path_of(json_array_get(part, json_array_size(part) - 1));
}

json_t *upload_paths(const json_t *part, struct path_range range)
{
    json_t *paths = json_array();
    for (size_t i = 0; i < json_array_size(part); i++)
        if (is_in_range(json_array_get(part, i), range))
            json_array_append(paths, json_array_get(json_array_get(part, i), PATH));
    return paths;
}

void upload_list(struct transaction *transaction, const json_t *part, struct path_range range)
{
    for (size_t i = 0; i < json_array_size(part); i++) {
        const json_t *object = json_array_get(part, i);
        struct catalogue_entry entry = {
            .site = range.site,
            .path = path_of(object),
            .size = json_integer_value(json_array_get(object, SIZE)),
            .requests = json_number_value(json_array_get(object, REQUESTS)),
            .head_size = json_integer_value(json_array_get(object, HEAD_SIZE)),
        };
        if (is_in_range(object, range))
            db_list_object(transaction, &entry);
    }
}
