#include "controller/ctl/documents.h"

#include <stdlib.h>

#include "common/key.h"
#include "common/text_file.h"
#include "common/units.h"

#define LARGEST_FILE (256 * MIB)

static bool read_text(const char *path, struct buffer *text, struct error *error)
{
    return text_file_read(strcmp(path, "-") == 0 ? "/dev/stdin" : path, LARGEST_FILE, text, error);
}

static json_t *parse_json(const char *path, struct span text, struct error *error)
{
    json_error_t fault;
    json_t *document = json_loadb(text.data, text.length, JSON_REJECT_DUPLICATES, &fault);
    if (json_is_object(document))
        return document;
    if (document)
        error_set(error, "%s: must hold a JSON object, and not a list", path);
    else if (json_error_code(&fault) == json_error_invalid_utf8)
        error_set(error, "%s:%d: is not UTF-8; save the file as UTF-8", path, fault.line);
    else
        error_set(error, "%s:%d: is not JSON: %s", path, fault.line, fault.text);
    json_decref(document);
    return NULL;
}

json_t *document_read_json(const char *path, struct error *error)
{
    struct buffer text = {0};
    json_t *document =
        read_text(path, &text, error) ? parse_json(path, buffer_span(&text), error) : NULL;
    buffer_free(&text);
    return document;
}

bool document_add_path(json_t *objects, const char *path, struct error *error)
{
    struct error reason;
    if (!key_check_path(span_of(path), &reason))
        return FAIL(error, "the path \"%.200s\" %s", path, reason.message);
    return json_array_append_new(objects, json_pack("{ss}", "path", path)) == 0 ||
           FAIL(error, "the path \"%.200s\" is not UTF-8", path);
}

static json_t *parse_lines(const char *path, struct span text, struct error *error)
{
    json_t *objects = json_array();
    bool valid = true;
    for (size_t number = 1; valid && text.length; number++) {
        char *line = span_copy(span_trim(span_cut(&text, '\n')));
        valid = *line == '\0' || *line == '#' || document_add_path(objects, line, error);
        if (!valid)
            error_prefix(error, "%s:%zu", path, number);
        free(line);
    }
    /* More likely a pipe whose first command failed than a wish to empty the list. */
    if (valid && json_array_size(objects) == 0)
        valid = FAIL(error, "%s has no paths; to list none, give it {\"objects\": []}", path);
    json_t *document = valid ? json_pack("{sO}", "objects", objects) : NULL;
    json_decref(objects);
    return document;
}

json_t *document_read_objects(const char *path, struct error *error)
{
    struct buffer contents = {0};
    if (!read_text(path, &contents, error))
        return NULL;
    struct span text = buffer_span(&contents);
    char first = text.data[strspn(text.data, " \t\n")];
    json_t *document = first == '{' || first == '[' ? parse_json(path, text, error)
                                                    : parse_lines(path, text, error);
    buffer_free(&contents);
    return document;
}
