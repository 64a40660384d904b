#include "surrogated/serve/purge_pattern.h"

#include <ctype.h>

#include "common/base/buffer.h"
#include "common/base/memory.h"
#include "common/base/units.h"

enum {
    DEEPEST_GROUP = 16,
    MOST_TEXTS = 12000,   /* a tag between its delimiters makes four */
    TEXT_COST = 64,       /* beside its bytes */
    MOST_WORK = 16 * MIB, /* in bytes that are copied; each group multiplies the texts */
};

struct reader {
    struct span rest;
    size_t work;
    struct error *error;
};

static bool take(struct reader *reader, const char *text)
{
    if (!span_starts_with(reader->rest, span_of(text)))
        return false;
    reader->rest = span_skip(reader->rest, strlen(text));
    return true;
}

static bool is_next(const struct reader *reader, const char *among)
{
    return reader->rest.length && strchr(among, reader->rest.data[0]);
}

static bool refuse(struct reader *reader)
{
    if (!reader->rest.length)
        return FAIL(reader->error, "the pattern ends too early");
    struct span shown = reader->rest;
    shown.length = 0;
    while (shown.length < 20 && shown.length < reader->rest.length &&
           isprint((unsigned char)shown.data[shown.length]))
        shown.length++;
    return FAIL(reader->error, "the pattern is not a list of paths, prefixes or tags, at \"%.*s\"",
                SPAN_ARGS(shown));
}

static bool add_joined(struct reader *reader, struct words *texts, const char *start,
                       const char *end)
{
    struct buffer text = {0};
    buffer_append_text(&text, start);
    buffer_append_text(&text, end);
    words_add(texts, text.data);
    reader->work += TEXT_COST + text.length;
    buffer_free(&text);
    return (reader->work <= MOST_WORK && texts->count <= MOST_TEXTS) ||
           FAIL(reader->error, "the pattern names too much");
}

/* Replaces each of the texts by itself with each of the endings. */
static bool extend(struct reader *reader, struct words *texts, const struct words *endings)
{
    struct words longer = {0};
    bool fits = true;
    for (size_t i = 0; fits && i < texts->count; i++)
        for (size_t j = 0; fits && j < endings->count; j++)
            fits = add_joined(reader, &longer, texts->items[i], endings->items[j]);
    words_free(texts);
    *texts = longer;
    return fits;
}

/* One character, escaped or not. 0 if what comes next is anything else. */
static char take_character(struct reader *reader, const char *special)
{
    if (take(reader, "\\s") || take(reader, "\\b") || take(reader, "\t"))
        return ' ';
    bool is_escaped = span_starts_with(reader->rest, SPAN("\\"));
    struct span rest = span_skip(reader->rest, is_escaped);
    unsigned char c = rest.length ? (unsigned char)rest.data[0] : 0;
    if (c < ' ' || c == 0x7f || (is_escaped ? isalnum(c) != 0 : strchr(special, c) != NULL))
        return '\0';
    reader->rest = span_skip(rest, 1);
    return (char)c;
}

/* After the "[". Neither ranges nor negation. */
static bool read_class(struct reader *reader, struct words *texts)
{
    do {
        const char text[] = {take_character(reader, "[]^-"), '\0'};
        if (!*text)
            return refuse(reader);
        words_add(texts, text);
    } while (!take(reader, "]"));
    return true;
}

/* Plugins do not escape the "?" before a query either. */
static bool is_query_next(const struct reader *reader)
{
    struct span rest = span_skip(reader->rest, 1);
    struct span name = span_cut(&rest, '=');
    for (size_t i = 0; i < name.length; i++)
        if (strchr("^$()|?*", name.data[i]))
            return false;
    return is_next(reader, "?") && name.length && name.length + 1 < reader->rest.length;
}

/* Appends the next plain character or mark to the run. False if something else comes next. */
static bool take_single(struct reader *reader, struct buffer *run)
{
    static const char *const marks[][2] = {
        {".*?", PATTERN_ANY}, {".*", PATTERN_ANY}, {".+", PATTERN_ANY},
        {".", PATTERN_DOT},   {"$", PATTERN_END},  {"^", PATTERN_START},
    };
    for (size_t i = 0; i < COUNT_OF(marks); i++) {
        if (take(reader, marks[i][0])) {
            buffer_append_text(run, marks[i][1]);
            return true;
        }
    }
    char c = take_character(reader, "()[]{}|?*+");
    if (c)
        buffer_append(run, &c, 1);
    if (c && is_query_next(reader) && take(reader, "?"))
        buffer_append_text(run, "?");
    return c != '\0';
}

/* In "/a/?$" the last character is optional. "/a?b" could mean either, and is refused. */
static bool read_run(struct reader *reader, struct words *texts)
{
    struct buffer run = {0};
    while (take_single(reader, &run))
        continue;
    if (!run.length)
        return refuse(reader);
    words_add(texts, run.data);
    bool is_clear = true;
    if (take(reader, "?")) {
        is_clear = run.data[run.length - 1] != *PATTERN_DOT &&
                   (!reader->rest.length || is_next(reader, "$|()") ||
                    span_starts_with(reader->rest, SPAN(".*")));
        run.data[run.length - 1] = '\0';
        words_add(texts, run.data);
    }
    buffer_free(&run);
    return is_clear || FAIL(reader->error, "a \"?\" in the pattern is unclear; escape it");
}

/* DEEPEST_GROUP bounds the depth. */
/* NOLINTBEGIN(misc-no-recursion) */

static bool read_choice(struct reader *reader, struct words *texts, int depth);

static bool read_piece(struct reader *reader, struct words *texts, int depth)
{
    bool valid;
    if (take(reader, "(?:") || take(reader, "("))
        valid = read_choice(reader, texts, depth + 1) && (take(reader, ")") || refuse(reader));
    else if (take(reader, "["))
        valid = read_class(reader, texts);
    else
        return read_run(reader, texts);
    if (valid && take(reader, "?"))
        words_add(texts, "");
    return valid;
}

static bool read_sequence(struct reader *reader, struct words *texts, int depth)
{
    words_add(texts, "");
    bool valid = true;
    while (valid && reader->rest.length && !is_next(reader, "|)")) {
        struct words endings = {0};
        valid = read_piece(reader, &endings, depth) && extend(reader, texts, &endings);
        words_free(&endings);
    }
    return valid;
}

static bool read_choice(struct reader *reader, struct words *texts, int depth)
{
    if (depth > DEEPEST_GROUP)
        return FAIL(reader->error, "the pattern's groups are nested too deeply");
    bool valid;
    do {
        struct words branch = {0};
        valid = read_sequence(reader, &branch, depth);
        for (size_t i = 0; valid && i < branch.count; i++)
            valid = add_joined(reader, texts, branch.items[i], "");
        words_free(&branch);
    } while (valid && take(reader, "|"));
    return valid;
}

/* NOLINTEND(misc-no-recursion) */

bool purge_pattern_expand(struct span pattern, struct words *texts, struct error *error)
{
    struct reader reader = {pattern, .error = error};
    return read_choice(&reader, texts, 0) && (!reader.rest.length || refuse(&reader));
}
