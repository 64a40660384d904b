#include "surrogated/http/fields.h"

#include "common/base/memory.h"

enum {
    MAX_CONNECTION_OPTIONS = 32
};

static const struct span known_names[] = {{"", 0},
#define X(constant, name) {name, sizeof(name) - 1},
                                          KNOWN_FIELDS(X)
#undef X
};

_Static_assert(COUNT_OF(known_names) <= 64, "a set of fields is a 64-bit mask");

/* An open-addressed table of the known fields, and which bytes a token may hold. */
static uint8_t known_slots[256];
static bool in_token[256];

/* A name and its disguise start at the same slot. */
static uint8_t first_slot(struct span name)
{
    return (uint8_t)(name.length * 37 + (size_t)(name.data[0] & 31) * 7 +
                     (size_t)(name.data[name.length - 1] & 31));
}

__attribute__((constructor)) static void make_tables(void)
{
    for (size_t id = 1; id < COUNT_OF(known_names); id++) {
        uint8_t slot = first_slot(known_names[id]);
        while (known_slots[slot])
            slot++;
        known_slots[slot] = (uint8_t)id;
    }
    for (int c = '!'; c <= '~'; c++)
        in_token[c] = !strchr("\"(),/:;<=>?@[\\]{}", c);
}

static enum field_id find_known(struct span name, bool (*matches)(struct span, struct span))
{
    if (!name.length)
        return FIELD_OTHER;
    uint8_t slot = first_slot(name);
    while (known_slots[slot] && !matches(name, known_names[known_slots[slot]]))
        slot++;
    return (enum field_id)known_slots[slot];
}

enum field_id field_identify(struct span name)
{
    return find_known(name, span_equal_nocase);
}

struct span field_name_of(enum field_id id)
{
    return known_names[id];
}

bool field_name_reads_as(struct span name, struct span plain)
{
    bool same = name.length == plain.length;
    for (size_t i = 0; same && i < name.length; i++)
        same = ascii_lower(name.data[i]) == plain.data[i] ||
               (name.data[i] == '_' && plain.data[i] == '-');
    return same;
}

bool field_is_disguised(const struct field *field)
{
    return field->id == FIELD_OTHER && find_known(field->name, field_name_reads_as) != FIELD_OTHER;
}

/* How many bytes at its start a token may hold. */
static inline size_t token_length(struct span text)
{
    const unsigned char *bytes = (const unsigned char *)text.data;
    size_t i = 0;
    while (i + 4 <= text.length && (in_token[bytes[i]] & in_token[bytes[i + 1]] &
                                    in_token[bytes[i + 2]] & in_token[bytes[i + 3]]))
        i += 4;
    while (i < text.length && in_token[bytes[i]])
        i++;
    return i;
}

bool field_is_token(struct span text)
{
    return text.length > 0 && token_length(text) == text.length;
}

/* It has no branch, so for a fixed count the compiler checks all the bytes at once. */
static inline bool has_control(const char *bytes, size_t count)
{
    unsigned char found = 0;
    for (size_t i = 0; i < count; i++) {
        unsigned char c = (unsigned char)bytes[i];
        found |= ((c < ' ') & (c != '\t')) | (c == 0x7f);
    }
    return found;
}

static bool is_field_value(struct span text)
{
    if (text.length < 8)
        return !has_control(text.data, text.length);
    const char *end = text.data + text.length;
    if (text.length < 16)
        return !has_control(text.data, 8) && !has_control(end - 8, 8);
    for (const char *bytes = text.data; bytes < end - 16; bytes += 16)
        if (has_control(bytes, 16))
            return false;
    return !has_control(end - 16, 16);
}

char *field_put(char *room, struct span name, struct span value)
{
    room = mempcpy(mempcpy(room, name.data, name.length), ": ", 2);
    if (value.length)
        room = mempcpy(room, value.data, value.length);
    return mempcpy(room, "\r\n", 2);
}

void field_write(struct buffer *out, struct span name, struct span value)
{
    field_put(buffer_extend(out, field_line_length(name, value)), name, value);
}

/* The name is known to be a token. */
static inline bool add_field(struct fields *fields, struct span name, struct span value)
{
    if (!is_field_value(value))
        return false;
    enum field_id id = field_identify(name);
    fields->items[fields->count++] = (struct field){name, span_trim(value), id};
    fields->present |= UINT64_C(1) << id;
    return true;
}

bool fields_add(struct fields *fields, struct span name, struct span value)
{
    return field_is_token(name) && add_field(fields, name, value);
}

bool fields_add_line(struct fields *fields, struct span line, bool is_reply)
{
    struct span name = {line.data, token_length(line)};
    if (name.length && name.length < line.length && line.data[name.length] == ':')
        return add_field(fields, name, span_skip(line, name.length + 1));
    struct span value = line;
    name = span_cut(&value, ':');
    return is_reply && name.length < line.length && fields_add(fields, span_trim(name), value);
}

struct span fields_get(const struct fields *fields, enum field_id id)
{
    for (size_t i = 0; fields_has(fields, id) && i < fields->count; i++)
        if (fields->items[i].id == id)
            return fields->items[i].value;
    return (struct span){0};
}

size_t fields_count(const struct fields *fields, enum field_id id)
{
    size_t count = 0;
    for (size_t i = 0; fields_has(fields, id) && i < fields->count; i++)
        count += fields->items[i].id == id;
    return count;
}

bool fields_content_length(const struct fields *fields, int64_t *length)
{
    *length = -1;
    for (size_t i = 0; fields_has(fields, FIELD_CONTENT_LENGTH) && i < fields->count; i++) {
        int64_t value;
        if (fields->items[i].id != FIELD_CONTENT_LENGTH)
            continue;
        if (!span_to_number(fields->items[i].value, &value) || (*length >= 0 && value != *length))
            return false;
        *length = value;
    }
    return true;
}

bool fields_drop_hop_by_hop(struct fields *fields)
{
    const uint64_t always = FIELD_BIT(CONNECTION) | FIELD_BIT(KEEP_ALIVE) | FIELD_BIT(TE) |
                            FIELD_BIT(TRAILER) | FIELD_BIT(TRANSFER_ENCODING) | FIELD_BIT(UPGRADE) |
                            FIELD_BIT(PROXY_AUTHENTICATE) | FIELD_BIT(PROXY_AUTHENTICATION_INFO) |
                            FIELD_BIT(PROXY_AUTHORIZATION) | FIELD_BIT(PROXY_CONNECTION);
    if (!(fields->present & always))
        return true;
    uint64_t known = always;
    struct span others[MAX_CONNECTION_OPTIONS];
    size_t option_count = 0;
    size_t other_count = 0;
    struct field_list list = {.fields = fields, .id = FIELD_CONNECTION};
    for (struct span option; field_list_next(&list, &option); option_count++) {
        if (option_count == MAX_CONNECTION_OPTIONS)
            return false;
        enum field_id id = field_identify(option);
        if (id == FIELD_OTHER)
            others[other_count++] = option;
        else
            known |= UINT64_C(1) << id;
    }

    struct field *kept = fields->items;
    for (const struct field *field = kept, *end = kept + fields->count; field < end; field++) {
        bool dropped = field_is_among(field, known);
        for (size_t i = 0; i < other_count && !dropped; i++)
            dropped = span_equal_nocase(field->name, others[i]);
        if (!dropped)
            *kept++ = *field;
    }
    fields->count = (size_t)(kept - fields->items);
    fields->present &= ~known;
    return true;
}

bool field_value_next(struct span *rest, struct span *member)
{
    while (rest->length) {
        size_t end = 0;
        for (bool quoted = false; end < rest->length && (quoted || rest->data[end] != ','); end++) {
            if (rest->data[end] == '"')
                quoted = !quoted;
            else if (quoted && rest->data[end] == '\\' && end + 1 < rest->length)
                end++;
        }
        *member = span_trim((struct span){rest->data, end});
        *rest = span_skip(*rest, end + 1);
        if (member->length)
            return true;
    }
    return false;
}

bool field_list_next(struct field_list *list, struct span *member)
{
    const struct fields *fields = list->fields;
    if (!fields_has(fields, list->id))
        return false;
    while (!field_value_next(&list->rest, member)) {
        while (list->next_field < fields->count && fields->items[list->next_field].id != list->id)
            list->next_field++;
        if (list->next_field == fields->count)
            return false;
        list->rest = fields->items[list->next_field++].value;
    }
    return true;
}

bool fields_search_members(const struct fields *fields, enum field_id id, struct span token)
{
    struct field_list list = {.fields = fields, .id = id};
    for (struct span member; field_list_next(&list, &member);)
        if (span_equal_nocase(member, token))
            return true;
    return false;
}

int field_weight(struct span parameters)
{
    struct span text = span_trim(parameters);
    if (!text.length)
        return 1000;
    struct span fraction = span_skip(text, 2);
    struct span whole = span_cut(&fraction, '.');
    int64_t units = 0;
    int64_t thousandths = 0;
    if (!span_starts_with_nocase(text, SPAN("q=")) || whole.length != 1 || fraction.length > 3 ||
        !span_to_number(whole, &units) ||
        (fraction.length && !span_to_number(fraction, &thousandths)))
        return -1;
    for (size_t digits = fraction.length; digits < 3; digits++)
        thousandths *= 10;
    thousandths += units * 1000;
    return thousandths <= 1000 ? (int)thousandths : -1;
}

bool field_next_line(struct span *lines, struct span *name, struct span *value)
{
    if (!lines->length)
        return false;
    struct span rest = *lines;
    struct span line = span_cut(&rest, '\r');
    *name = span_cut(&line, ':');
    *value = span_trim(line);
    *lines = span_skip(rest, 1);
    return true;
}
