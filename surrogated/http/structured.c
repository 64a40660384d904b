#include "surrogated/http/structured.h"

#define LOWER "abcdefghijklmnopqrstuvwxyz"
#define UPPER "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define DIGITS "0123456789"

static bool take(struct span *rest, const char *one_of)
{
    if (!rest->length || !rest->data[0] || !strchr(one_of, rest->data[0]))
        return false;
    *rest = span_skip(*rest, 1);
    return true;
}

static size_t take_run(struct span *rest, const char *characters)
{
    size_t count = 0;
    while (take(rest, characters))
        count++;
    return count;
}

static bool take_key(struct span *rest)
{
    if (!take(rest, LOWER "*"))
        return false;
    take_run(rest, LOWER DIGITS "_-.*");
    return true;
}

static bool take_number(struct span *rest)
{
    take(rest, "-");
    size_t whole = take_run(rest, DIGITS);
    if (!take(rest, "."))
        return whole >= 1 && whole <= 15;
    size_t fraction = take_run(rest, DIGITS);
    return whole >= 1 && whole <= 12 && fraction >= 1 && fraction <= 3;
}

/* After its opening quote. */
static bool take_string(struct span *rest)
{
    while (!take(rest, "\"")) {
        if (take(rest, "\\")) {
            if (!take(rest, "\"\\"))
                return false;
        } else if (rest->length && rest->data[0] >= ' ' && rest->data[0] <= '~') {
            *rest = span_skip(*rest, 1);
        } else {
            return false;
        }
    }
    return true;
}

static bool take_bare_item(struct span *rest)
{
    if (take(rest, "\""))
        return take_string(rest);
    if (take(rest, "?"))
        return take(rest, "01");
    if (take(rest, ":")) {
        take_run(rest, LOWER UPPER DIGITS "+/=");
        return take(rest, ":");
    }
    if (!take(rest, LOWER UPPER "*"))
        return take_number(rest);
    take_run(rest, LOWER UPPER DIGITS "!#$%&'*+-.^_`|~:/");
    return true;
}

static bool take_parameters(struct span *rest)
{
    while (take(rest, ";")) {
        take_run(rest, " ");
        if (!take_key(rest) || (take(rest, "=") && !take_bare_item(rest)))
            return false;
    }
    return true;
}

static bool take_value(struct span *rest)
{
    if (!take(rest, "("))
        return take_bare_item(rest);
    take_run(rest, " ");
    while (!take(rest, ")"))
        if (!take_bare_item(rest) || !take_parameters(rest) ||
            !(take_run(rest, " ") || span_starts_with(*rest, SPAN(")"))))
            return false;
    return true;
}

enum dictionary_status dictionary_next(struct span *rest, struct dictionary_member *member)
{
    if (!rest->length)
        return DICTIONARY_END;
    struct span start = *rest;
    if (!take_key(rest))
        return DICTIONARY_INVALID;
    *member = (struct dictionary_member){.key = {start.data, start.length - rest->length}};
    if (take(rest, "=")) {
        start = *rest;
        if (!take_value(rest))
            return DICTIONARY_INVALID;
        member->value = (struct span){start.data, start.length - rest->length};
    }
    if (!take_parameters(rest))
        return DICTIONARY_INVALID;
    take_run(rest, " \t");
    if (!rest->length)
        return DICTIONARY_MEMBER;
    if (!take(rest, ","))
        return DICTIONARY_INVALID;
    take_run(rest, " \t");
    return rest->length ? DICTIONARY_MEMBER : DICTIONARY_INVALID;
}
