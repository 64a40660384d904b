#include "common/routing/record.h"

#include <stdlib.h>

#include "common/base/address.h"
#include "common/base/buffer.h"
#include "common/base/memory.h"

enum {
    CAA_CRITICAL = 128 /* the only flag (RFC 8659, 4.1) */
};

static bool is_control(char c)
{
    return (unsigned char)c < ' ' || c == 0x7f;
}

static struct span next_word(struct span *rest)
{
    struct span word = span_cut(rest, ' ');
    *rest = span_trim(*rest);
    return word;
}

static bool is_quoted(struct span text)
{
    return text.length >= 2 && text.data[0] == '"' && text.data[text.length - 1] == '"';
}

static bool read_txt(struct dns_record *record, struct span value, struct error *error)
{
    if (is_quoted(value))
        return FAIL(error, "a TXT value is plain text: leave out the quotes around it");
    record->text = span_copy(value);
    return true;
}

/* A zone file would add the zone to a name without dots, so such a name is likely a mistake. */
static bool read_target(struct dns_record *record, struct span value, struct error *error)
{
    if (address_parse_host(value, &(struct address){0}))
        return FAIL(error, "must point at a name, and not at an address");
    char *typed = span_copy(value);
    struct domain target;
    bool valid = domain_parse(typed, &target, error);
    free(typed);
    if (!valid)
        return false;
    if (!strchr(target.text, '.'))
        return FAIL(error, "\"%s\" must be a full name, such as %s.example.net", target.text,
                    target.text);
    record->text = memory_copy_text(target.text);
    return true;
}

static bool read_mx(struct dns_record *record, struct span value, struct error *error)
{
    int64_t preference;
    struct span rest = span_trim(value);
    if (!span_to_number(next_word(&rest), &preference) || preference > UINT16_MAX || !rest.length)
        return FAIL(error, "must be a preference from 0 to 65535 and a host, such as "
                           "10 mail.example.net");
    record->number = (uint16_t)preference;
    if (span_equal(rest, SPAN("."))) {
        record->text = span_copy(rest);
        return preference == 0 || FAIL(error, "a null MX has the preference 0: write \"0 .\"");
    }
    if (memchr(rest.data, '_', rest.length))
        return FAIL(error, "the name of a mail server cannot have an underscore");
    return read_target(record, rest, error);
}

static bool read_caa_tag(struct dns_record *record, struct span tag)
{
    if (tag.length == 0 || tag.length > RECORD_MAX_TAG)
        return false;
    for (size_t i = 0; i < tag.length; i++)
        record->tag[i] = ascii_lower(tag.data[i]);
    return strspn(record->tag, "abcdefghijklmnopqrstuvwxyz0123456789") == tag.length;
}

/* Takes what follows a backslash: \DDD or \X (RFC 1035, 5.1). Returns the byte, or -1. */
static int take_escape(struct span *rest)
{
    bool is_number = rest->length && rest->data[0] >= '0' && rest->data[0] <= '9';
    struct span escape = {rest->data, is_number ? 3 : 1};
    if (rest->length < escape.length)
        return -1;
    *rest = span_skip(*rest, escape.length);
    int64_t number = (unsigned char)escape.data[0];
    return is_number && !span_to_number(escape, &number) ? -1 : (int)number;
}

/* One word, or a text in quotes. False unless it stands for printable ASCII. */
static bool unquote(struct span typed, struct buffer *text)
{
    bool has_quotes = is_quoted(typed);
    struct span rest = has_quotes ? (struct span){typed.data + 1, typed.length - 2} : typed;
    while (rest.length) {
        int byte = (unsigned char)rest.data[0];
        rest = span_skip(rest, 1);
        if (byte == '"' || (!has_quotes && (byte == ' ' || byte == ';')))
            return false;
        if (byte == '\\')
            byte = take_escape(&rest);
        if (byte < ' ' || byte > '~')
            return false;
        buffer_append(text, &(char){(char)byte}, 1);
    }
    return true;
}

static bool read_caa(struct dns_record *record, struct span value, struct error *error)
{
    int64_t flags;
    struct span rest = span_trim(value);
    if (!span_to_number(next_word(&rest), &flags) || !read_caa_tag(record, next_word(&rest)) ||
        !rest.length)
        return FAIL(error,
                    "must be flags, a tag of up to %d letters and digits, and a value, such as "
                    "0 issue \"letsencrypt.org\"",
                    RECORD_MAX_TAG);
    if (flags != 0 && flags != CAA_CRITICAL)
        return FAIL(error, "the flags must be 0, or %d for critical", CAA_CRITICAL);
    record->number = (uint16_t)flags;
    struct buffer text = {0};
    bool valid = unquote(rest, &text);
    record->text = span_copy(buffer_span(&text));
    buffer_free(&text);
    return valid || FAIL(error, "what follows the tag must be ASCII text in one pair of quotes");
}

static const struct {
    const char *name;
    enum record_type type;
    bool (*read)(struct dns_record *record, struct span value, struct error *error);
} types[] = {
    {"TXT", RECORD_TXT, read_txt},
    {"CAA", RECORD_CAA, read_caa},
    {"CNAME", RECORD_CNAME, read_target},
    {"MX", RECORD_MX, read_mx},
};

bool record_read_name(struct dns_record *record, const char *text, struct error *error)
{
    if (strchr(text, '*'))
        return FAIL(error, "wildcards are not supported: give each name its own record");
    struct domain name;
    if (!domain_parse(text, &name, error))
        return false;
    record->name = memory_copy_text(name.text);
    return true;
}

bool record_read_type(struct dns_record *record, const char *text, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(types); i++) {
        if (strcmp(text, types[i].name) == 0) {
            record->type = types[i].type;
            return true;
        }
    }
    return FAIL(error, "must be TXT, CAA, CNAME or MX, and not \"%.80s\"", text);
}

bool record_read_value(struct dns_record *record, const char *text, struct error *error)
{
    struct span value = span_of(text);
    if (value.length == 0 || value.length > RECORD_MAX_VALUE)
        return FAIL(error, "must have 1 to %d bytes", RECORD_MAX_VALUE);
    for (size_t i = 0; i < value.length; i++)
        if (is_control(text[i]))
            return FAIL(error, "must not have tabs, line breaks or other control characters");
    for (size_t i = 0; i < COUNT_OF(types); i++)
        if (types[i].type == record->type)
            return types[i].read(record, value, error);
    abort();
}

bool record_is_null_mx(const struct dns_record *record)
{
    return record->type == RECORD_MX && strcmp(record->text, ".") == 0;
}

void record_free(struct dns_record *record)
{
    free(record->name);
    free(record->text);
}
