#include "surrogated/serve/purge_dialects.h"

#include <jansson.h>

#include "common/base/memory.h"
#include "common/plan/key.h"
#include "common/protocol/fleet.h"
#include "surrogated/serve/purge_pattern.h"

/* ngx_cache_purge's usual location, and the URL under which Nginx Helper purges all. */
#define NGINX_LOCATION "/purge"
#define NGINX_EVERYTHING "/purgeall"

#define TAG_SEPARATORS " \t,"

enum {
    MOST_TARGETS = 256,
    MOST_TAGS = 32768
};

enum target_syntax {
    TARGET_GUESSED, /* a path, unless it ends with a wildcard or is plainly a pattern */
    TARGET_EXACT,
    TARGET_PATTERN,
    TARGET_UNUSED, /* the headers say what to purge */
};

static const struct method {
    const char *name;
    enum target_syntax syntax;
    bool is_soft;
} methods[] = {
    {"PURGE", TARGET_GUESSED, false},    {"SOFTPURGE", TARGET_GUESSED, true},
    {"BAN", TARGET_PATTERN, false},      {"URIBAN", TARGET_EXACT, false},
    {"PURGEKEYS", TARGET_UNUSED, false}, {"PURGETAGS", TARGET_UNUSED, false},
};

struct reading {
    struct purge_request *purge;
    struct error *error;
    enum target_syntax syntax;
    bool has_tag_lists; /* and not patterns, by its method */
    bool is_soft;
    bool names_everything; /* a URL pattern in a header does; beside tags, that is no condition */
    bool names_urls;       /* one names less than that */
    bool names_tags;
};

static struct purge_selection *selection_of(const struct reading *reading)
{
    return reading->is_soft ? &reading->purge->soft : &reading->purge->hard;
}

static bool ends_with(struct span text, struct span end)
{
    return text.length >= end.length && span_equal(span_skip(text, text.length - end.length), end);
}

static bool contains(struct span text, const char *part)
{
    for (; text.length; text = span_skip(text, 1))
        if (span_starts_with_nocase(text, span_of(part)))
            return true;
    return false;
}

static bool contains_any(struct span text, const char *const *parts)
{
    while (*parts && !contains(text, *parts))
        parts++;
    return *parts != NULL;
}

static void add_span(struct words *words, struct span text)
{
    char *copy = span_copy(text);
    words_add(words, copy);
    free(copy);
}

static bool add_target(struct reading *reading, struct span target, bool is_prefix)
{
    struct purge_selection *selection = selection_of(reading);
    if (selection->paths.count + selection->prefixes.count == MOST_TARGETS)
        return FAIL(reading->error, "it names more than %d paths and prefixes", MOST_TARGETS);
    if (!target_check(target, reading->error)) {
        error_prefix(reading->error, "a path or prefix in it");
        return false;
    }
    add_span(is_prefix ? &selection->prefixes : &selection->paths, target);
    return true;
}

static bool add_tag(struct reading *reading, struct purge_selection *selection, struct span tag)
{
    json_t *text = json_stringn(tag.data, tag.length);
    bool is_text = text != NULL;
    json_decref(text);
    if (!is_text || tag.length > FLEET_MAX_TAG)
        return FAIL(reading->error, "a tag must be UTF-8, and at most %d bytes", FLEET_MAX_TAG);
    struct words *tags = &selection->tags;
    if (tags->count == MOST_TAGS)
        return FAIL(reading->error, "it names more than %d tags", MOST_TAGS);
    /* A pattern gives the same tag with each of its delimiters. */
    if (!tags->count || !span_equal(span_of(tags->items[tags->count - 1]), tag))
        add_span(tags, tag);
    return true;
}

static bool add_tags(struct reading *reading, struct purge_selection *selection, struct span list)
{
    bool has_any = false;
    for (size_t start = 0, end = 0; end <= list.length; end++) {
        if (end < list.length && !strchr(TAG_SEPARATORS, list.data[end]))
            continue;
        has_any |= end > start;
        if (end > start &&
            !add_tag(reading, selection, (struct span){list.data + start, end - start}))
            return false;
        start = end + 1;
    }
    reading->names_tags = true;
    return has_any || FAIL(reading->error, "a tag is missing");
}

/* ---- Patterns ---- */

/* Whether a spelled-out text matches whatever it is tried on. */
static bool matches_all(const char *text)
{
    text += *text == *PATTERN_START;
    return strcmp(text, PATTERN_DOT) == 0 || strcmp(text, PATTERN_ANY) == 0 ||
           strcmp(text, PATTERN_ANY PATTERN_END) == 0;
}

/* Takes the marks off both ends, and makes its dots plain. False if another mark remains. */
static bool make_plain(char *text, const char *last_marks, struct span *plain)
{
    text += *text == *PATTERN_START;
    size_t length = strlen(text);
    while (length && strchr(last_marks, text[length - 1]))
        length--;
    for (size_t i = 0; i < length; i++)
        if (text[i] == *PATTERN_DOT)
            text[i] = '.';
    *plain = (struct span){text, length};
    return strcspn(text, PATTERN_MARKS) >= length;
}

/* Plugins leave out the "^", though they mean it. */
static bool take_url(struct reading *reading, char *text)
{
    if (matches_all(text))
        return add_target(reading, SPAN("/"), true);
    bool is_whole = ends_with(span_of(text), SPAN(PATTERN_END)) &&
                    !ends_with(span_of(text), SPAN(PATTERN_ANY PATTERN_END));
    struct span plain;
    if (!make_plain(text, is_whole ? PATTERN_END : PATTERN_END PATTERN_ANY PATTERN_DOT, &plain) ||
        !span_starts_with(plain, SPAN("/")))
        return FAIL(reading->error, "a pattern must start with a slash, and can have \".*\" "
                                    "only at its end");
    return add_target(reading, plain, !is_whole);
}

/* They also leave out the delimiters, though "node:1" is not meant for "node:12". */
static bool take_tag(struct reading *reading, char *text)
{
    if (matches_all(text))
        return add_target(reading, SPAN("/"), true);
    struct span plain;
    return make_plain(text, PATTERN_END, &plain)
               ? add_tags(reading, selection_of(reading), plain)
               : FAIL(reading->error, "a pattern must name whole tags, or be \".*\"");
}

static bool take_host(struct reading *reading, char *text)
{
    struct span plain;
    if (matches_all(text))
        return true;
    if (!make_plain(text, PATTERN_END, &plain))
        return FAIL(reading->error, "a pattern must name whole hosts, or be \".*\"");
    for (char *c = text; *c; c++)
        *c = ascii_lower(*c);
    add_span(&reading->purge->hosts, span_cut(&plain, ':'));
    return true;
}

static bool take_content_type(struct reading *reading, char *text)
{
    return matches_all(text) || FAIL(reading->error, "there is no purge by content type");
}

static bool read_pattern(struct reading *reading, struct span pattern,
                         bool (*take)(struct reading *reading, char *text))
{
    struct words texts = {0};
    bool valid = purge_pattern_expand(pattern, &texts, reading->error);
    for (size_t i = 0; valid && i < texts.count; i++)
        valid = take(reading, texts.items[i]);
    words_free(&texts);
    return valid;
}

/* ---- Headers ---- */

static bool read_purge_method(struct reading *reading, struct span value)
{
    static const struct {
        const char *name;
        enum target_syntax syntax;
    } values[] = {
        {"default", TARGET_GUESSED},  {"exact", TARGET_EXACT}, {"regex", TARGET_PATTERN},
        {"ban-regex", TARGET_UNUSED}, {"tags", TARGET_UNUSED},
    };
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        if (span_equal_nocase(value, span_of(values[i].name))) {
            reading->syntax = values[i].syntax;
            return true;
        }
    }
    return FAIL(reading->error, "it must be default, exact, regex, ban-regex or tags");
}

static bool read_softness(struct reading *reading, struct span value)
{
    reading->is_soft = span_equal(value, SPAN("1")) || span_equal_nocase(value, SPAN("true"));
    return true;
}

static bool read_tags(struct reading *reading, struct span value)
{
    return add_tags(reading, selection_of(reading), value);
}

static bool read_soft_tags(struct reading *reading, struct span value)
{
    return add_tags(reading, &reading->purge->soft, value);
}

static bool read_tag_pattern(struct reading *reading, struct span value)
{
    reading->names_tags = true;
    return reading->has_tag_lists ? read_tags(reading, value)
                                  : read_pattern(reading, value, take_tag);
}

static bool take_url_of_header(struct reading *reading, char *text)
{
    bool is_all = matches_all(text);
    reading->names_everything |= is_all;
    reading->names_urls |= !is_all;
    return is_all || take_url(reading, text);
}

static bool read_url_pattern(struct reading *reading, struct span value)
{
    return read_pattern(reading, value, take_url_of_header);
}

static bool read_everything(struct reading *reading, struct span value)
{
    (void)value;
    reading->names_everything = true;
    return true;
}

static bool read_host_pattern(struct reading *reading, struct span value)
{
    return read_pattern(reading, value, take_host);
}

static bool read_content_type_pattern(struct reading *reading, struct span value)
{
    return read_pattern(reading, value, take_content_type);
}

/* They are read in this order, since the first ones bear on the rest. */
static const struct header {
    const char *name;
    bool (*read)(struct reading *reading, struct span value);
} headers[] = {
    {"X-Purge-Method", read_purge_method},
    {"Fastly-Soft-Purge", read_softness},
    {"Soft-Purge", read_softness},
    {"Surrogate-Key", read_tags},
    {"Cache-Tag", read_tags},
    {"xkey", read_tags},
    {"xkey-purge", read_tags},
    {"X-Xkey-Purge", read_tags},
    {"X-Shopware-Invalidates", read_tags},
    {"xkey-softpurge", read_soft_tags},
    {"Cache-Tags", read_tag_pattern},
    {"X-Cache-Tags", read_tag_pattern},
    {"Purge-Cache-Tags", read_tag_pattern},
    {"X-Drupal-Cache-Tags", read_tag_pattern},
    {"X-Cache-Tags-Pattern", read_tag_pattern},
    {"X-Magento-Tags-Pattern", read_tag_pattern},
    {"X-Url", read_url_pattern},
    {"X-Ban-Url", read_url_pattern},
    {"X-Ban-Regex", read_url_pattern},
    {"X-Purge-Regex", read_url_pattern},
    {"Clear-Cache", read_everything},
    {"X-Host", read_host_pattern},
    {"X-Ban-Host", read_host_pattern},
    {"X-Content-Type", read_content_type_pattern},
};

/* Whether it seems to say what to purge, in a dialect that is not known here. */
static bool is_foreign(struct span name)
{
    static const char *const signs[] = {
        "cache-tag", "purge-tag", "x-tags", "surrogate-key", "xkey",   "pattern",
        "regex",     "invalidat", "x-ban-", "purge-url",     "x-pool", NULL,
    };
    for (size_t i = 0; i < COUNT_OF(headers); i++)
        if (span_equal_nocase(name, span_of(headers[i].name)))
            return false;
    return contains_any(name, signs);
}

static bool read_headers(struct reading *reading, const struct fields *fields)
{
    for (size_t i = 0; i < fields->count; i++)
        if (is_foreign(fields->items[i].name))
            return FAIL(reading->error, "the header %.*s is not understood",
                        SPAN_ARGS(fields->items[i].name));
    for (const struct header *header = headers; header < headers + COUNT_OF(headers); header++) {
        for (size_t i = 0; i < fields->count; i++) {
            if (span_equal_nocase(fields->items[i].name, span_of(header->name)) &&
                !header->read(reading, fields->items[i].value)) {
                error_prefix(reading->error, "%s", header->name);
                return false;
            }
        }
    }
    if (reading->names_tags)
        return !reading->names_urls ||
               FAIL(reading->error, "tags cannot be narrowed by a URL pattern");
    return !reading->names_everything || add_target(reading, SPAN("/"), true);
}

/* ---- The target ---- */

static bool looks_like_pattern(struct span target)
{
    static const char *const signs[] = {".*", "*.", "/*", "*/", "]*", "]+", "\\.", NULL};
    return contains_any(span_cut(&target, '?'), signs);
}

/* An ordinary URL can look like these too, and so is purged under both readings. */
static bool may_be_pattern(struct span target)
{
    struct span path = span_cut(&target, '?');
    return ends_with(path, SPAN("$")) || ends_with(path, SPAN(".+")) ||
           (contains(path, "(") && contains(path, "|"));
}

/* W3 Total Cache ends a prefix with ".*" and does not say so, and nginx ends one with "*". */
static bool guess_target(struct reading *reading, struct span target)
{
    struct span start = target;
    start.length -= ends_with(target, SPAN(".*")) ? 2 : ends_with(target, SPAN("*"));
    if (looks_like_pattern(start)) {
        if (read_pattern(reading, target, take_url))
            return add_target(reading, target, false);
        error_prefix(reading->error, "the URL is read as a pattern without X-Purge-Method: exact");
        return false;
    }
    if (may_be_pattern(start))
        read_pattern(reading, target, take_url);
    if (start.length < target.length && memchr(target.data, '?', target.length) &&
        !add_target(reading, target, false))
        return false; /* Its key may lack some of the parameters, and so not begin like that. */
    return add_target(reading, start, start.length < target.length);
}

static bool read_nginx_target(struct reading *reading, struct span target)
{
    if (span_equal(target, SPAN(NGINX_EVERYTHING)))
        return add_target(reading, SPAN("/"), true);
    return !span_starts_with(target, SPAN(NGINX_LOCATION "/")) ||
           guess_target(reading, span_skip(target, strlen(NGINX_LOCATION)));
}

static bool read_target(struct reading *reading, const struct request *request)
{
    bool is_root = span_equal(request->target, SPAN("/"));
    if (reading->names_tags || reading->names_urls || reading->names_everything) {
        if (is_root || reading->syntax == TARGET_UNUSED)
            return true;
    } else if (reading->syntax == TARGET_UNUSED) {
        return FAIL(reading->error, "no header says what to purge, such as xkey-purge: TAG");
    } else if (is_root && request->body_length > 0) {
        return FAIL(reading->error, "a body cannot say what to purge");
    }
    if (reading->syntax == TARGET_EXACT)
        return add_target(reading, request->target, false);
    if (reading->syntax == TARGET_PATTERN)
        return read_pattern(reading, request->target, take_url);
    return (request_is(request, "GET") || guess_target(reading, request->target)) &&
           read_nginx_target(reading, request->target);
}

static const struct method *find_method(struct span name)
{
    for (size_t i = 0; i < COUNT_OF(methods); i++)
        if (span_equal_nocase(name, span_of(methods[i].name)))
            return &methods[i];
    return NULL;
}

bool purge_dialects_have_method(struct span method)
{
    return find_method(method) != NULL;
}

/* The User-Agent keeps a link in a page from purging, and leaves browsers a site's own /purge/. */
bool purge_dialects_is_purging_get(const struct request *request)
{
    return span_starts_with(request->target, SPAN(NGINX_LOCATION "/")) &&
           request_is(request, "GET") &&
           span_starts_with(fields_get(&request->fields, FIELD_USER_AGENT), SPAN("WordPress/"));
}

bool purge_dialects_read(const struct request *request, struct purge_request *purge,
                         struct error *error)
{
    const struct method *method = find_method(request->method);
    struct reading reading = {
        .purge = purge,
        .error = error,
        .syntax = method ? method->syntax : TARGET_GUESSED,
        .has_tag_lists = method && method->syntax == TARGET_UNUSED,
        .is_soft = method && method->is_soft,
    };
    return read_headers(&reading, &request->fields) && read_target(&reading, request);
}

static void free_selection(struct purge_selection *selection)
{
    words_free(&selection->paths);
    words_free(&selection->prefixes);
    words_free(&selection->tags);
}

void purge_request_free(struct purge_request *purge)
{
    free_selection(&purge->hard);
    free_selection(&purge->soft);
    words_free(&purge->hosts);
}
