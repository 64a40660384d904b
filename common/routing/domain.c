#include "common/routing/domain.h"

static bool has_valid_labels(const char *text)
{
    for (;; text++) {
        size_t length = strspn(text, "abcdefghijklmnopqrstuvwxyz0123456789-_");
        if (length == 0 || length > DOMAIN_MAX_LABEL)
            return false;
        text += length;
        if (*text != '.')
            return *text == '\0';
    }
}

bool domain_parse(const char *text, struct domain *domain, struct error *error)
{
    size_t length = strlen(text);
    length -= length > 0 && text[length - 1] == '.';
    *domain = (struct domain){""};
    for (size_t i = 0; length <= DOMAIN_MAX_NAME && i < length; i++)
        domain->text[i] = ascii_lower(text[i]);
    return has_valid_labels(domain->text) ||
           FAIL(error,
                "\"%.80s\" is not a domain name, such as cdn.example.net: use up to %d letters, "
                "digits, dashes and underscores between dots, and %d characters in all",
                text, DOMAIN_MAX_LABEL, DOMAIN_MAX_NAME);
}

bool domain_is_within(struct span name, struct span ancestor, struct span *rest)
{
    if (name.length < ancestor.length)
        return false;
    size_t start = name.length - ancestor.length;
    if (!span_equal(span_skip(name, start), ancestor) || (start > 0 && name.data[start - 1] != '.'))
        return false;
    *rest = (struct span){name.data, start > 0 ? start - 1 : 0};
    return true;
}
