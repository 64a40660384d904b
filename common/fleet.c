#include "common/fleet.h"

#include <string.h>

#define LETTERS_AND_DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"

bool fleet_check_name(const char *name, struct error *error)
{
    size_t length = strlen(name);
    if (length <= FLEET_MAX_NAME && strspn(name, LETTERS_AND_DIGITS) > 0 &&
        strspn(name, LETTERS_AND_DIGITS "._-") == length)
        return true;
    return FAIL(error,
                "\"%.80s\" is not a name: use up to %d letters, digits, dots, dashes and "
                "underscores, and start with a letter or digit",
                name, FLEET_MAX_NAME);
}

int64_t fleet_static_charge(int64_t size)
{
    return size > 512 ? size : 512;
}
