#include "common/match/path_readings.h"

#include <ctype.h>

#include "common/base/units.h"

/* Each is something that one origin does and another does not. */
enum habit {
    DECODES_SLASH = 1,
    SPLITS_AT_BACKSLASH = 2,
    SPLITS_AT_ESCAPED_BACKSLASH = 4,
    DROPS_PARAMETERS = 8, /* Java servers read "/a;x/b" as "/a/b", and so "/..;/" as "/../" */
    DROPS_ESCAPED_PARAMETERS = 16,
    MERGES_SLASHES = 32,
    DECODES_TWICE = 64,
    ENDS_AT_NUL = 128,
    LOOSE_HABITS = DECODES_TWICE - 1,
};

/* These bound the work that one request can cause. */
enum {
    MOST_HABITS = 4
};
#define MOST_TEXT (32 * KIB)

/* Takes the next byte of the reading, and says whether it was escaped. */
static int next_byte(struct span path, size_t *i, unsigned habits, bool *is_escaped)
{
    int c = span_escape_at(path, *i);
    *is_escaped = c >= 0 && (c != '/' || habits & DECODES_SLASH);
    if (!*is_escaped)
        return (unsigned char)path.data[(*i)++];
    *i += 3;
    return c;
}

static void read_once(struct span path, unsigned habits, struct buffer *out)
{
    bool is_in_parameter = false;
    int last = '\0';
    for (size_t i = 0; i < path.length;) {
        bool is_escaped;
        int c = next_byte(path, &i, habits, &is_escaped);
        if (c == '\0' && habits & ENDS_AT_NUL)
            return;
        if (c == '\\' && habits & (is_escaped ? SPLITS_AT_ESCAPED_BACKSLASH : SPLITS_AT_BACKSLASH))
            c = '/';
        if (c == ';' && habits & (is_escaped ? DROPS_ESCAPED_PARAMETERS : DROPS_PARAMETERS))
            is_in_parameter = true;
        is_in_parameter = is_in_parameter && c != '/';
        if (is_in_parameter || (c == '/' && last == '/' && habits & MERGES_SLASHES))
            continue;
        buffer_append(out, &(char){(char)c}, 1);
        last = c;
    }
}

static void read_with(struct span path, unsigned habits, struct buffer *out)
{
    struct buffer once = {0};
    if (habits & DECODES_TWICE)
        path_read_strictly(path, &once);
    read_once(habits & DECODES_TWICE ? buffer_span(&once) : path, habits, out);
    buffer_free(&once);
}

void path_read_strictly(struct span path, struct buffer *out)
{
    read_once(path, 0, out);
}

struct span path_as_typed(struct span path, size_t start, size_t end)
{
    size_t from = 0;
    size_t i = 0;
    for (size_t taken = 0; taken < end && i < path.length; taken++) {
        next_byte(path, &i, 0, &(bool){false});
        from = taken < start ? i : from;
    }
    return (struct span){path.data + from, i - from};
}

static bool resolve_dots(struct span path, struct buffer *out)
{
    bool has_dots = false;
    size_t start = out->length;
    struct span rest = span_skip(path, 1);
    bool names_folder = path.length == 0 || path.data[path.length - 1] == '/';
    while (rest.length) {
        struct span segment = span_cut(&rest, '/');
        segment = span_cut(&segment, ';');
        bool goes_up = span_equal(segment, SPAN(".."));
        bool is_name = segment.length && !goes_up && !span_equal(segment, SPAN("."));
        has_dots = has_dots || (segment.length && !is_name);
        while (goes_up && out->length > start && out->data[--out->length] != '/')
            continue;
        if (is_name) {
            buffer_append_text(out, "/");
            buffer_append_span(out, segment);
        }
        names_folder = names_folder || (!is_name && !rest.length);
    }
    buffer_append_text(out, names_folder ? "/" : "");
    return has_dots;
}

void path_decode_loosely(struct span path, struct buffer *out)
{
    read_once(path, LOOSE_HABITS & ~(DROPS_PARAMETERS | DROPS_ESCAPED_PARAMETERS), out);
}

void path_resolve_dots(struct buffer *path)
{
    struct buffer resolved = {0};
    resolve_dots(buffer_span(path), &resolved);
    buffer_free(path);
    *path = resolved;
}

static bool read_resolved(struct span path, unsigned habits, struct buffer *out)
{
    struct buffer decoded = {0};
    read_with(path, habits, &decoded);
    bool has_dots = resolve_dots(buffer_span(&decoded), out);
    buffer_free(&decoded);
    return has_dots;
}

bool path_read_loosely(struct span path, struct buffer *out)
{
    return read_resolved(path, LOOSE_HABITS, out);
}

/* Whether it reads as it is typed, to every origin. */
static bool is_plain(struct span path)
{
    char last = '\0';
    for (size_t i = 0; i < path.length; i++) {
        char c = path.data[i];
        if (c == '%' || c == '\\' || c == ';' || (last == '/' && (c == '/' || c == '.')))
            return false;
        last = c;
    }
    return true;
}

bool path_has_dot_segments(struct span path)
{
    if (is_plain(path))
        return false;
    struct buffer unused = {0};
    bool has = path_read_loosely(path, &unused) ||
               read_resolved(path, LOOSE_HABITS | DECODES_TWICE, &unused) ||
               read_resolved(path, LOOSE_HABITS | DECODES_TWICE | ENDS_AT_NUL, &unused);
    buffer_free(&unused);
    return has;
}

static unsigned habit_for(int c, bool is_escaped)
{
    if (c == '\\')
        return is_escaped ? SPLITS_AT_ESCAPED_BACKSLASH : SPLITS_AT_BACKSLASH;
    if (c == ';')
        return is_escaped ? DROPS_ESCAPED_PARAMETERS : DROPS_PARAMETERS;
    return !is_escaped ? 0 : c == '/' ? DECODES_SLASH : c == '\0' ? ENDS_AT_NUL : 0;
}

static unsigned habits_shown(struct span path)
{
    unsigned habits = memmem(path.data, path.length, "//", 2) ? MERGES_SLASHES : 0;
    for (size_t i = 0; i < path.length;) {
        bool is_escaped;
        int c = next_byte(path, &i, DECODES_SLASH, &is_escaped);
        habits |= habit_for(c, is_escaped);
    }
    return habits;
}

/* Those that can make a difference to this path. */
static unsigned habits_that_matter(struct span path)
{
    struct buffer once = {0};
    path_read_strictly(path, &once);
    unsigned habits = habits_shown(path) | habits_shown(buffer_span(&once));
    buffer_free(&once);
    habits |= habits & LOOSE_HABITS ? MERGES_SLASHES : 0;
    return habits | (memmem(path.data, path.length, "%25", 3) ? DECODES_TWICE : 0);
}

static bool escapes_letters(struct span path)
{
    for (size_t i = 0; i < path.length; i++) {
        int c = span_escape_at(path, i);
        if (c > 0 && c < 0x80 && (isalnum(c) || strchr("-._", c)))
            return true;
    }
    return false;
}

/* `ends` has where each reading ends in the text, which may still move. */
static void keep_if_new(struct path_readings *readings, size_t ends[])
{
    const char *text = buffer_span(&readings->text).data;
    size_t start = readings->count ? ends[readings->count - 1] : 0;
    struct span reading = {text + start, readings->text.length - start};
    for (size_t i = 0, from = 0; i < readings->count; from = ends[i++]) {
        if (span_equal(reading, (struct span){text + from, ends[i] - from})) {
            readings->text.length = start;
            return;
        }
    }
    ends[readings->count++] = readings->text.length;
}

void path_readings_make(struct path_readings *readings, struct span path)
{
    readings->items[0] = path;
    readings->count = 1;
    readings->is_unreadable = readings->escapes_letters = false;
    readings->text = (struct buffer){0};
    if (is_plain(path))
        return;
    readings->escapes_letters = escapes_letters(path);
    size_t ends[PATH_MAX_READINGS] = {0};
    readings->count = 0;
    path_read_loosely(path, &readings->text);
    keep_if_new(readings, ends);
    unsigned habits = habits_that_matter(path);
    int count = __builtin_popcount(habits);
    bool are_too_many = count > MOST_HABITS || (int64_t)path.length << count > MOST_TEXT;
    readings->is_unreadable = are_too_many || path_has_dot_segments(path);
    unsigned some = 0;
    do {
        read_with(path, some, &readings->text);
        keep_if_new(readings, ends);
        some = (some - habits) & habits; /* the next subset */
    } while (some && !are_too_many);
    for (size_t i = 0, from = 0; i < readings->count; from = ends[i++])
        readings->items[i] =
            (struct span){buffer_span(&readings->text).data + from, ends[i] - from};
}
