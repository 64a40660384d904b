#include "common/protocol/state_digest.h"

#include <inttypes.h>
#include <openssl/sha.h>
#include <stdio.h>

#include "common/base/buffer.h"

const char *const state_section_names[STATE_SECTION_COUNT] = {"sites", "certificates", "roster",
                                                              "values"};

static void write_counted(struct buffer *form, char kind, int64_t count)
{
    buffer_append(form, &kind, 1);
    buffer_append_number(form, count);
    buffer_append(form, ":", 1);
}

static void write_text(struct buffer *form, struct span text)
{
    write_counted(form, 's', (int64_t)text.length);
    buffer_append_span(form, text);
}

/* A form of our own, since two versions of Jansson need not write a value alike. */
/* NOLINTNEXTLINE(misc-no-recursion): Jansson's parser bounds the depth */
static void write_value(struct buffer *form, json_t *value)
{
    if (json_is_object(value)) {
        write_counted(form, 'o', (int64_t)json_object_size(value));
        const char *key;
        json_t *member;
        json_object_foreach (value, key, member) {
            write_text(form, span_of(key));
            write_value(form, member);
        }
    } else if (json_is_array(value)) {
        write_counted(form, 'a', (int64_t)json_array_size(value));
        for (size_t i = 0; i < json_array_size(value); i++)
            write_value(form, json_array_get(value, i));
    } else if (json_is_string(value)) {
        write_text(form, (struct span){json_string_value(value), json_string_length(value)});
    } else if (json_is_integer(value)) {
        buffer_format(form, "i%" JSON_INTEGER_FORMAT ":", json_integer_value(value));
    } else if (json_is_real(value)) {
        buffer_format(form, "r%.*g:", STATE_REAL_DIGITS, json_real_value(value));
    } else {
        buffer_append_text(form, json_is_null(value) ? "n" : json_is_true(value) ? "t" : "f");
    }
}

/* SHA-256, since tenants write entries, and must not be able to choose their hashes. */
struct state_digest state_digest_of(enum state_section section, const char *name, json_t *value)
{
    struct state_digest digest = {{0}};
    if (!value || json_is_null(value))
        return digest;
    struct buffer form = {0};
    write_text(&form, span_of(state_section_names[section]));
    write_text(&form, span_of(name));
    write_value(&form, value);
    unsigned char hash[SHA256_DIGEST_LENGTH];
    SHA256((const unsigned char *)form.data, form.length, hash);
    buffer_free(&form);
    for (size_t i = 0; i < sizeof digest.halves; i++)
        digest.halves[i / 8] = digest.halves[i / 8] << 8 | hash[i];
    return digest;
}

void state_digest_replace(struct state_digest *sum, struct state_digest earlier,
                          struct state_digest later)
{
    for (size_t i = 0; i < COUNT_OF(sum->halves); i++)
        sum->halves[i] += later.halves[i] - earlier.halves[i];
}

struct state_version state_digest_version(struct state_digest sum)
{
    struct state_version version;
    snprintf(version.text, sizeof version.text, "%016" PRIx64 "%016" PRIx64, sum.halves[0],
             sum.halves[1]);
    return version;
}
