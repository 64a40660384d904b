#include "common/match/request_facts.h"

static char fold(char c)
{
    return (char)(c == '_' ? '-' : ascii_lower(c));
}

bool header_names_are_same(struct span a, struct span b)
{
    if (a.length != b.length)
        return false;
    for (size_t i = 0; i < a.length; i++)
        if (fold(a.data[i]) != fold(b.data[i]))
            return false;
    return true;
}

bool header_name_is_valid(struct span name)
{
    for (size_t i = 0; i < name.length; i++)
        if (!name.data[i] || !strchr("abcdefghijklmnopqrstuvwxyz0123456789!#$%&'*+-.^_`|~",
                                     ascii_lower(name.data[i])))
            return false;
    return name.length > 0;
}

bool facts_next_field(struct facts_cursor *cursor, const char *name, struct span *as_typed,
                      struct span *value)
{
    const struct request_facts *facts = cursor->facts;
    struct span wanted = span_of(name);
    while (facts->field && facts->field(facts->fields, cursor->index, as_typed, value)) {
        cursor->index++;
        if (header_names_are_same(*as_typed, wanted))
            return true;
    }
    return false;
}

bool facts_next_header(struct facts_cursor *cursor, const char *name, struct span *value)
{
    return facts_next_field(cursor, name, &(struct span){0}, value);
}

bool facts_next_cookie(struct facts_cursor *cursor, struct span *name, struct span *value)
{
    while (!cursor->rest.length) {
        struct span line;
        if (!facts_next_header(cursor, "cookie", &line))
            return false;
        cursor->rest = line;
    }
    *value = span_cut(&cursor->rest, ';');
    *name = span_trim(span_cut(value, '='));
    *value = span_trim(*value);
    return true;
}
