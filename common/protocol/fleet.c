#include "common/protocol/fleet.h"

#include <string.h>
#include <sys/param.h>

#define LETTERS_AND_DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"

/* As a surrogate's store lays an object out. */
#define LARGEST_BODY_IN_INDEX (8 * KIB)
#define DISK_BLOCK (4 * KIB)
#define FILE_ENTRY 64
#define ROW_AND_MANIFEST_ENTRY 256
#define LARGEST_HEAD (256 * KIB)

/* So that a head that varies by a few bytes seldom changes the charge. */
#define CHARGE_STEP 128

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

int64_t fleet_body_charge(int64_t size)
{
    return size <= LARGEST_BODY_IN_INDEX ? size : roundup(size, DISK_BLOCK) + FILE_ENTRY;
}

int64_t fleet_static_charge(int64_t size, int64_t head_size, size_t path_length)
{
    int64_t head = head_size > 0 ? MIN(head_size, LARGEST_HEAD) : FLEET_USUAL_HEAD;
    /* The path is in the key, and again in the manifest. */
    int64_t texts = ROW_AND_MANIFEST_ENTRY + head + 2 * (int64_t)path_length;
    return fleet_body_charge(size) + roundup(texts, CHARGE_STEP);
}
