#include "controller/catalogue/sitemap.h"

#define ZLIB_CONST
#include <expat.h>
#include <iconv.h>
#include <malloc.h>
#include <stdlib.h>
#include <sys/param.h>
#include <zlib.h>

#include "common/base/buffer.h"
#include "common/base/memory.h"
#include "controller/core/locator.h"

#define PARSER_MEMORY (16 * MIB)
#define PIECE_SIZE (256 * KIB) /* Expat copies what it is given. */

enum {
    GZIP_WINDOW = 16 + MAX_WBITS,
    NAMESPACE_END = ' ',

    /* <urlset><url><loc>, or <sitemapindex><sitemap><loc>. An image's or a video's lies deeper. */
    LOCATION_DEPTH = 3
};

static bool gunzip(struct span packed, struct buffer *text, struct error *error)
{
    z_stream stream = {.next_in = (const Bytef *)packed.data, .avail_in = (uInt)packed.length};
    int status = inflateInit2(&stream, GZIP_WINDOW);
    while (status == Z_OK && text->length <= SITEMAP_MAX_SIZE) {
        Bytef block[16384];
        stream.next_out = block;
        stream.avail_out = sizeof block;
        status = inflate(&stream, Z_NO_FLUSH);
        buffer_append(text, block, sizeof block - stream.avail_out);
        if (status == Z_STREAM_END && stream.avail_in > 0 && *stream.next_in == 0x1f)
            status = inflateReset(&stream); /* another member */
    }
    inflateEnd(&stream);
    if (text->length > SITEMAP_MAX_SIZE)
        return FAIL(error, "unpacks to more than %s", units_format_size(SITEMAP_MAX_SIZE).text);
    return status == Z_STREAM_END || FAIL(error, "its gzip data is damaged or cut off");
}

static struct span trim(struct span text)
{
    while (text.length && strchr(" \t\r\n", text.data[0]) && text.data[0])
        text = span_skip(text, 1);
    while (text.length && strchr(" \t\r\n", text.data[text.length - 1]) &&
           text.data[text.length - 1])
        text.length--;
    return text;
}

/*
 * Expat keeps each open element, each name and all attributes of a tag, at many times their length.
 * Its allocator takes no context, so what it holds is counted by thread.
 */
static _Thread_local size_t parser_memory;

static void *parser_resize(void *block, size_t size)
{
    size_t others = parser_memory - malloc_usable_size(block);
    void *resized = size <= PARSER_MEMORY && others + size <= PARSER_MEMORY
                        ? realloc(block, MAX(size, 1))
                        : NULL;
    if (resized)
        parser_memory = others + malloc_usable_size(resized);
    return resized;
}

static void *parser_allocate(size_t size)
{
    return parser_resize(NULL, size);
}

static void parser_free(void *block)
{
    parser_memory -= malloc_usable_size(block);
    free(block);
}

static bool check_room(const json_t *entries, struct error *error)
{
    return json_array_size(entries) < SITEMAP_MAX_ENTRIES ||
           FAIL(error, "there are more than %d URLs, which is the limit", SITEMAP_MAX_ENTRIES);
}

struct reading {
    XML_Parser parser;
    json_t *result;
    json_t *locations; /* the list that this document adds to */
    int depth;
    bool in_location;
    struct buffer text;
    struct error refusal; /* empty unless a handler has stopped the parser */
};

static bool is_named(const char *name, const char *wanted)
{
    const char *end = strrchr(name, NAMESPACE_END);
    return strcmp(end ? end + 1 : name, wanted) == 0;
}

static void refuse(struct reading *reading, const char *refusal)
{
    error_set(&reading->refusal, "is not a sitemap: %s", refusal);
    XML_StopParser(reading->parser, XML_FALSE);
}

static void on_start(void *context, const char *name, const char **attributes)
{
    (void)attributes;
    struct reading *reading = context;
    if (++reading->depth == 1) {
        bool is_index = is_named(name, "sitemapindex");
        reading->locations = json_object_get(reading->result, is_index ? "sitemaps" : "paths");
        if (!is_index && !is_named(name, "urlset"))
            refuse(reading, "it has neither <urlset> nor <sitemapindex>");
    }
    reading->in_location = reading->depth == LOCATION_DEPTH && is_named(name, "loc");
    buffer_clear(&reading->text);
}

static void on_text(void *context, const char *data, int length)
{
    struct reading *reading = context;
    if (reading->in_location)
        buffer_append(&reading->text, data, (size_t)length);
}

static void on_end(void *context, const char *name)
{
    (void)name;
    struct reading *reading = context;
    struct span location = trim(buffer_span(&reading->text));
    bool is_entry = reading->in_location && location.length;
    if (is_entry && check_room(reading->locations, &reading->refusal))
        json_array_append_new(reading->locations, json_stringn(location.data, location.length));
    else if (is_entry)
        XML_StopParser(reading->parser, XML_FALSE);
    reading->in_location = false;
    reading->depth--;
}

/* Without a DTD there are no entities, to expand without bound or to fetch. */
static void on_doctype(void *context, const char *name, const char *system, const char *public,
                       int has_subset)
{
    (void)system;
    (void)public;
    if (has_subset || span_equal_nocase(span_of(name), SPAN("html")))
        refuse(context, has_subset ? "it declares entities or elements" : "it is an HTML page");
}

/* Expat knows only Unicode and Latin-1 by itself. This adds the code pages of one byte. */
static int on_encoding(void *context, const char *name, XML_Encoding *encoding)
{
    (void)context;
    iconv_t converter = iconv_open("WCHAR_T", name);
    if ((intptr_t)converter == -1)
        return XML_STATUS_ERROR;
    for (size_t i = 0; i < COUNT_OF(encoding->map); i++) {
        char byte = (char)i;
        wchar_t character = 0;
        size_t room = sizeof character;
        iconv(converter, &(char *){&byte}, &(size_t){1}, &(char *){(char *)&character}, &room);
        encoding->map[i] = room == 0 ? (int)character : -1;
    }
    iconv_close(converter);
    return XML_STATUS_OK;
}

static bool is_utf8(struct span text)
{
    json_t *string =
        memchr(text.data, '\0', text.length) ? NULL : json_stringn(text.data, text.length);
    bool valid = string != NULL;
    json_decref(string);
    return valid;
}

static bool feed(struct reading *reading, struct span text)
{
    do {
        size_t length = MIN(text.length, PIECE_SIZE);
        if (XML_Parse(reading->parser, text.data, (int)length, length == text.length) !=
            XML_STATUS_OK)
            break;
        text = span_skip(text, length);
    } while (text.length);
    enum XML_Error cause = XML_GetErrorCode(reading->parser);
    if (cause == XML_ERROR_NO_MEMORY)
        error_set(&reading->refusal, "its markup takes more than %s to read, which is the limit",
                  units_format_size(PARSER_MEMORY).text);
    else if (cause != XML_ERROR_NONE && !*reading->refusal.message)
        error_set(&reading->refusal, "is not a sitemap: %s", XML_ErrorString(cause));
    return cause == XML_ERROR_NONE;
}

static size_t current_line(XML_Parser parser)
{
#if XML_MAJOR_VERSION > 2 || XML_MINOR_VERSION >= 9
    return (size_t)XML_GetCurrentLineNumber64(parser);
#else
    return XML_GetCurrentLineNumber(parser);
#endif
}

/* An editor that saves a file in another encoding leaves its declaration as it was. */
static bool parse_xml(struct span text, size_t lines_before, json_t *result, struct error *error)
{
    static const XML_Memory_Handling_Suite memory = {parser_allocate, parser_resize, parser_free};
    XML_Parser parser =
        XML_ParserCreate_MM(is_utf8(text) ? "UTF-8" : NULL, &memory, (char[]){NAMESPACE_END, 0});
    if (!parser)
        return FAIL(error, "not enough memory to read it");
    struct reading reading = {.parser = parser, .result = result};
    XML_SetUserData(parser, &reading);
    XML_SetElementHandler(parser, on_start, on_end);
    XML_SetCharacterDataHandler(parser, on_text);
    XML_SetUnknownEncodingHandler(parser, on_encoding, NULL);
    XML_SetStartDoctypeDeclHandler(parser, on_doctype);
    bool parsed = feed(&reading, text);
    if (!parsed)
        error_set(error, "line %zu: %s", lines_before + current_line(parser),
                  reading.refusal.message);
    XML_ParserFree(parser);
    buffer_free(&reading.text);
    return parsed;
}

/* A spreadsheet quotes a cell that has a comma. */
static struct span unquote(struct span line)
{
    bool quoted = line.length >= 2 && line.data[0] == '"' && line.data[line.length - 1] == '"';
    return quoted ? trim((struct span){line.data + 1, line.length - 2}) : line;
}

static bool add_line(json_t *paths, struct span line, struct error *error)
{
    if (!check_room(paths, error))
        return false;
    if (!is_utf8(line))
        return FAIL(error, "is not UTF-8; save the file as UTF-8");
    if (memchr(line.data, '\t', line.length))
        return FAIL(error, "has several columns; leave only the path or URL");
    json_t *text = json_stringn(line.data, line.length);
    json_array_append_new(paths, text);
    struct error reason;
    return locator_check(json_string_value(text), &reason) ||
           FAIL(error, "\"%.100s\" %s", json_string_value(text), reason.message);
}

static bool parse_lines(struct span text, json_t *result, struct error *error)
{
    for (size_t number = 1; text.length; number++) {
        struct span line = unquote(trim(span_cut(&text, '\n')));
        if (line.length && line.data[0] != '#' &&
            !add_line(json_object_get(result, "paths"), line, error)) {
            error_prefix(error, "line %zu", number);
            return false;
        }
    }
    return true;
}

static bool parse(struct span text, json_t *result, struct error *error)
{
    if (span_starts_with(text, SPAN("\xff\xfe")) || span_starts_with(text, SPAN("\xfe\xff")))
        return parse_xml(text, 0, result, error);
    if (span_starts_with(text, SPAN("\xef\xbb\xbf")))
        text = span_skip(text, 3);
    /* Templates often leave blank lines before the declaration, which XML forbids. */
    struct span trimmed = trim(text);
    if (!span_starts_with(trimmed, SPAN("<")))
        return parse_lines(text, result, error);
    size_t lines_before = 0;
    for (const char *c = text.data; c < trimmed.data; c++)
        lines_before += *c == '\n';
    return parse_xml(trimmed, lines_before, result, error);
}

json_t *sitemap_parse(struct span contents, struct error *error)
{
    json_t *result = json_pack("{s[] s[]}", "paths", "sitemaps");
    struct buffer unpacked = {0};
    bool parsed =
        span_starts_with(contents, SPAN("\x1f\x8b"))
            ? gunzip(contents, &unpacked, error) && parse(buffer_span(&unpacked), result, error)
            : parse(contents, result, error);
    buffer_free(&unpacked);
    if (parsed)
        return result;
    json_decref(result);
    return NULL;
}
