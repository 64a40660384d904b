#include "common/base/span.h"

#include "common/base/memory.h"

/* Eight bytes, with their capitals in lower case. */
static uint64_t lower_word(const char *bytes)
{
    const uint64_t ones = UINT64_MAX / 255;
    uint64_t word;
    memcpy(&word, bytes, sizeof word);
    uint64_t low_bits = word & ones * 0x7f;
    uint64_t capitals =
        (low_bits + ones * (0x80 - 'A')) & ~(low_bits + ones * (0x7f - 'Z')) & ~word;
    return word | (capitals & ones * 0x80) >> 2;
}

bool ascii_equal_nocase(const char *a, const char *b, size_t length)
{
    if (length >= 8) {
        for (size_t i = 0; i < length - 8; i += 8)
            if (lower_word(a + i) != lower_word(b + i))
                return false;
        return lower_word(a + length - 8) == lower_word(b + length - 8);
    }
    for (size_t i = 0; i < length; i++)
        if (a[i] != b[i] && ascii_lower(a[i]) != ascii_lower(b[i]))
            return false;
    return true;
}

bool span_to_number(struct span text, int64_t *number)
{
    int64_t value = 0;
    for (size_t i = 0; i < text.length; i++) {
        int digit = text.data[i] - '0';
        if (digit < 0 || digit > 9 || __builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, digit, &value))
            return false;
    }
    *number = value;
    return text.length > 0;
}

char *span_copy(struct span text)
{
    char *copy = memory_allocate(text.length + 1);
    if (text.length)
        memcpy(copy, text.data, text.length);
    copy[text.length] = '\0';
    return copy;
}

char *span_copy_lower(struct span text)
{
    char *copy = span_copy(text);
    for (size_t i = 0; i < text.length; i++)
        copy[i] = ascii_lower(copy[i]);
    return copy;
}
