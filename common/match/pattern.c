#include "common/match/pattern.h"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>
#include <pthread.h>
#include <stdlib.h>

#include "common/base/memory.h"

/* ---- Patterns ---- */

static bool is_same(const char *a, const char *b, size_t length, enum pattern_case letter_case)
{
    return letter_case == CASE_MATTERS
               ? length == 0 || memcmp(a, b, length) == 0
               : span_equal_nocase((struct span){a, length}, (struct span){b, length});
}

/* Leaves what follows the first occurrence of `part` in `text`. */
static bool skip_past(struct span *text, struct span part, enum pattern_case letter_case)
{
    if (letter_case == CASE_MATTERS) {
        const char *found =
            text->length ? memmem(text->data, text->length, part.data, part.length) : NULL;
        if (found)
            *text = span_skip(*text, (size_t)(found - text->data) + part.length);
        return found != NULL;
    }
    for (size_t i = 0; i + part.length <= text->length; i++) {
        if (ascii_lower(text->data[i]) == ascii_lower(part.data[0]) &&
            is_same(text->data + i, part.data, part.length, letter_case)) {
            *text = span_skip(*text, i + part.length);
            return true;
        }
    }
    return false;
}

/* The first place that fits a part is as good as any later one, so nothing is tried twice. */
bool pattern_matches(const char *pattern, struct span text, enum pattern_case letter_case)
{
    size_t i = 0;
    for (; pattern[i] && pattern[i] != '*'; i++)
        if (i == text.length ||
            (pattern[i] != text.data[i] &&
             (letter_case == CASE_MATTERS || ascii_lower(pattern[i]) != ascii_lower(text.data[i]))))
            return false;
    if (!pattern[i])
        return i == text.length;
    text = span_skip(text, i);
    const char *part = pattern + i + 1;
    for (const char *star; (star = strchr(part, '*')); part = star + 1)
        if (star > part &&
            !skip_past(&text, (struct span){part, (size_t)(star - part)}, letter_case))
            return false;
    size_t length = strlen(part);
    return length == 0 || (length <= text.length &&
                           is_same(text.data + text.length - length, part, length, letter_case));
}

bool patterns_match(const struct patterns *patterns, struct span text,
                    enum pattern_case letter_case)
{
    for (size_t i = 0; i < patterns->count; i++)
        if (pattern_matches(patterns->items[i], text, letter_case))
            return true;
    return false;
}

/* ---- Regular expressions ---- */

/*
 * PCRE2 counts its limit afresh at each place where a match could begin. So unless an expression is
 * anchored, a longer text is allowed fewer steps.
 */
#define MOST_STEPS 100000
#define STEPS_TIMES_LENGTH 4000000

struct expression {
    pcre2_code *code;
    char *source;
    bool has_jit;
    bool is_anchored;
    bool is_lower_case;
};

/* What a match needs, for one thread. */
struct scratch {
    pcre2_match_data *data;
    pcre2_match_context *context;
};

static _Thread_local struct scratch scratch;
static pthread_key_t scratch_key;

static void free_scratch(void *pointer)
{
    struct scratch *own = pointer;
    pcre2_match_data_free(own->data);
    pcre2_match_context_free(own->context);
}

static void make_scratch_key(void)
{
    if (pthread_key_create(&scratch_key, free_scratch) != 0)
        abort();
}

static void make_scratch(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_scratch_key);
    scratch.data = pcre2_match_data_create(EXPRESSION_GROUPS + 1, NULL);
    scratch.context = pcre2_match_context_create(NULL);
    if (!scratch.data || !scratch.context || pthread_setspecific(scratch_key, &scratch) != 0)
        abort();
}

static bool has_capital(const char *source)
{
    for (const char *c = source; *c; c++) {
        if (*c == '\\' && c[1])
            c++;
        else if (*c != ascii_lower(*c))
            return true;
    }
    return false;
}

/* A decoded path may hold a line break, which must not stop a dot or satisfy a dollar. */
struct expression *expression_compile(const char *source, struct error *error)
{
    int fault = 0;
    size_t place = 0;
    pcre2_code *code =
        pcre2_compile((PCRE2_SPTR)source, PCRE2_ZERO_TERMINATED,
                      PCRE2_DOTALL | PCRE2_DOLLAR_ENDONLY | PCRE2_NEVER_UTF, &fault, &place, NULL);
    if (!code) {
        PCRE2_UCHAR message[160];
        pcre2_get_error_message(fault, message, sizeof message);
        error_set(error, "%s, at character %zu", (const char *)message, place);
        return NULL;
    }
    struct expression *expression = memory_allocate(sizeof *expression);
    size_t jit_size = 0;
    uint32_t options = 0;
    pcre2_pattern_info(code, PCRE2_INFO_ALLOPTIONS, &options);
    *expression = (struct expression){
        .code = code,
        .source = memory_copy_text(source),
        .has_jit = pcre2_jit_compile(code, PCRE2_JIT_COMPLETE) == 0 &&
                   pcre2_pattern_info(code, PCRE2_INFO_JITSIZE, &jit_size) == 0 && jit_size,
        .is_anchored = options & PCRE2_ANCHORED,
        .is_lower_case = !has_capital(source),
    };
    return expression;
}

void expression_free(struct expression *expression)
{
    if (!expression)
        return;
    pcre2_code_free(expression->code);
    free(expression->source);
    free(expression);
}

const char *expression_source(const struct expression *expression)
{
    return expression->source;
}

size_t expression_group_count(const struct expression *expression)
{
    uint32_t count = 0;
    pcre2_pattern_info(expression->code, PCRE2_INFO_CAPTURECOUNT, &count);
    return count;
}

bool expression_is_lower_case(const struct expression *expression)
{
    return expression->is_lower_case;
}

enum expression_verdict expression_match(const struct expression *expression, struct span text,
                                         struct span groups[EXPRESSION_GROUPS])
{
    if (!scratch.data)
        make_scratch();
    size_t steps = expression->is_anchored ? MOST_STEPS : STEPS_TIMES_LENGTH / (text.length + 1);
    pcre2_set_match_limit(scratch.context, (uint32_t)(steps < MOST_STEPS ? steps : MOST_STEPS));
    int count = (expression->has_jit ? pcre2_jit_match : pcre2_match)(
        expression->code, (PCRE2_SPTR)text.data, text.length, 0, 0, scratch.data, scratch.context);
    if (count < 0)
        return count == PCRE2_ERROR_NOMATCH ? EXPRESSION_FAILS : EXPRESSION_GAVE_UP;
    const size_t *places = pcre2_get_ovector_pointer(scratch.data);
    for (size_t i = 1; groups && i <= EXPRESSION_GROUPS; i++) {
        bool is_set = (count == 0 || i < (size_t)count) && places[2 * i] != PCRE2_UNSET &&
                      places[2 * i] <= places[2 * i + 1];
        groups[i - 1] =
            is_set ? (struct span){text.data + places[2 * i], places[2 * i + 1] - places[2 * i]}
                   : (struct span){text.data, 0};
    }
    return EXPRESSION_MATCHES;
}
