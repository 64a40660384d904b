#include "controller/ctl/documents.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/json_size.h"
#include "common/base/text_file.h"
#include "common/base/units.h"
#include "common/config/settings.h"
#include "common/plan/key.h"
#include "controller/catalogue/sitemap.h"
#include "controller/core/locator.h"
#include "controller/ctl/client.h"

#define LARGEST_FILE (256 * MIB)

/* More do not fit in the largest body that the controller takes. */
enum {
    MOST_PATHS = 2500000
};

static bool read_text(const char *path, struct buffer *text, struct error *error)
{
    return text_file_read(strcmp(path, "-") == 0 ? "/dev/stdin" : path, LARGEST_FILE, text, error);
}

static json_t *parse_json(const char *path, struct span text, struct error *error)
{
    if (json_size_of(text) > LARGEST_FILE) {
        error_set(error, "%s: has so many values that it counts as larger than %s", path,
                  units_format_size(LARGEST_FILE).text);
        return NULL;
    }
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

json_t *document_put_file(struct command *command, const char *route)
{
    json_t *document =
        command_require(command, OPTION_FILE)
            ? document_read_json(command_option(command, OPTION_FILE), &command->error)
            : NULL;
    json_t *reply =
        document ? client_call(command, "PUT", client_target(route, "", ""), document) : NULL;
    json_decref(document);
    return reply;
}

static bool add_path(json_t *objects, const char *path, struct error *error)
{
    struct error reason;
    if (!target_check(span_of(path), &reason))
        return FAIL(error, "the path \"%.200s\" %s", path, reason.message);
    return json_array_append_new(objects, json_pack("{ss}", "path", path)) == 0 ||
           FAIL(error, "the path \"%.200s\" is not UTF-8", path);
}

static bool is_path(struct span line)
{
    return line.length && line.data[0] != '#';
}

static bool check_count(const char *path, struct span text, struct error *error)
{
    size_t count = 0;
    while (text.length && count <= MOST_PATHS)
        count += is_path(span_trim(span_cut(&text, '\n')));
    return count <= MOST_PATHS ||
           FAIL(error, "%s has more than %d paths, which is the limit; split it", path, MOST_PATHS);
}

static json_t *parse_lines(const char *path, struct span text, struct error *error)
{
    json_t *objects = json_array();
    bool valid = check_count(path, text, error);
    for (size_t number = 1; valid && text.length; number++) {
        char *line = span_copy(span_trim(span_cut(&text, '\n')));
        valid = !is_path(span_of(line)) || add_path(objects, line, error);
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

static json_t *read_objects(const char *path, struct error *error)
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

json_t *document_gather_objects(struct command *command)
{
    const char *file = command_option(command, OPTION_FILE);
    if ((file != NULL) == (command->arguments.count > 1)) {
        command->misused = true;
        error_set(&command->error, "give either paths after the site, or --file");
        return NULL;
    }
    if (file)
        return read_objects(file, &command->error);
    json_t *objects = json_array();
    for (size_t i = 1; i < command->arguments.count; i++) {
        if (!add_path(objects, command->arguments.items[i], &command->error)) {
            command->misused = true;
            json_decref(objects);
            return NULL;
        }
    }
    return json_pack("{so}", "objects", objects);
}

/* Only a regular file can be looked into and then read from its start. */
static bool is_gzipped(const char *path)
{
    struct stat file;
    int fd =
        stat(path, &file) == 0 && S_ISREG(file.st_mode) ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    if (fd < 0)
        return false;
    char magic[2];
    bool gzipped = files_read_at(fd, magic, sizeof magic, 0) && memcmp(magic, "\x1f\x8b", 2) == 0;
    close(fd);
    return gzipped;
}

json_t *document_read_urls(const char *path, struct error *error)
{
    struct buffer contents = {0};
    if (!(is_gzipped(path) ? files_read(path, SITEMAP_MAX_SIZE, &contents, error)
                           : read_text(path, &contents, error)))
        return NULL;
    json_t *urls = sitemap_parse(buffer_span(&contents), error);
    buffer_free(&contents);
    if (json_array_size(json_object_get(urls, "paths")) ||
        json_array_size(json_object_get(urls, "sitemaps")))
        return urls;
    if (urls)
        error_set(error, "has no URLs");
    error_prefix(error, "%s", path);
    json_decref(urls);
    return NULL;
}

bool document_add_surrogates(struct command *command, json_t *request)
{
    const struct word_list *values = &command->options[OPTION_SURROGATE];
    if (values->count == 0)
        return true;
    json_t *names = json_array();
    json_object_set_new(request, "surrogates", names);
    for (size_t i = 0; i < values->count; i++)
        for (struct span rest = span_of(values->items[i]), name; settings_next_item(&rest, &name);)
            if (json_array_append_new(names, json_stringn(name.data, name.length)) != 0)
                return MISUSE(command, "--surrogate: is not UTF-8");
    return true;
}

bool document_add_locators(struct command *command, json_t *list, struct word_list words,
                           const char *advice)
{
    for (size_t i = 0; i < words.count; i++) {
        struct error reason;
        if (!locator_check(words.items[i], &reason))
            return MISUSE(command, "\"%.200s\" %s; %s", words.items[i], reason.message, advice);
        if (json_array_append_new(list, json_string(words.items[i])) != 0)
            return MISUSE(command, "\"%.200s\" is not UTF-8", words.items[i]);
    }
    return true;
}
