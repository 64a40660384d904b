#include "controller/db/postgres/parameters.h"

#include <assert.h>
#include <endian.h>
#include <string.h>

#include "common/base/buffer.h"

/* Of the UTF-8 character at the start; 0 if there is none. */
static size_t character_length(const unsigned char *text)
{
    if (*text < 0x80)
        return *text != 0;
    size_t length = *text < 0xc2 ? 0 : *text < 0xe0 ? 2 : *text < 0xf0 ? 3 : *text < 0xf5 ? 4 : 0;
    unsigned least = *text == 0xe0 ? 0xa0 : *text == 0xf0 ? 0x90 : 0x80;
    unsigned most = *text == 0xed ? 0x9f : *text == 0xf4 ? 0x8f : 0xbf;
    if (text[1] < least || text[1] > most)
        return 0;
    for (size_t i = 2; i < length; i++)
        if ((text[i] & 0xc0) != 0x80)
            return 0;
    return length;
}

static size_t valid_length(const char *text)
{
    size_t length = 0;
    for (size_t more; (more = character_length((const unsigned char *)text + length));)
        length += more;
    return length;
}

/* PostgreSQL would fail the transaction, where a search for such a text should just find nothing.
 */
static char *mend(const char *text)
{
    struct buffer mended = {0};
    while (*text) {
        size_t length = valid_length(text);
        buffer_append_span(&mended, length ? (struct span){text, length} : SPAN("\xef\xbf\xbd"));
        text += length ? length : 1;
    }
    char *copy = span_copy(buffer_span(&mended));
    buffer_free(&mended);
    return copy;
}

static void set_text(struct parameters *parameters, int i, const char *text)
{
    parameters->types[i] = PG_TEXT;
    if (text && text[valid_length(text)])
        text = parameters->mended[i] = mend(text);
    parameters->values[i] = text;
}

/* `bits` is an int64_t or a double. A boolean is the last byte of the former. */
static void set_number(struct parameters *parameters, int i, Oid type, const void *bits)
{
    uint64_t number;
    memcpy(&number, bits, sizeof number);
    parameters->numbers[i] = htobe64(number);
    parameters->types[i] = type;
    parameters->lengths[i] = type == PG_BOOLEAN ? 1 : sizeof number;
    parameters->values[i] = (const char *)(&parameters->numbers[i] + 1) - parameters->lengths[i];
    parameters->formats[i] = 1;
}

void parameters_fill(struct parameters *parameters, const struct argument *arguments)
{
    *parameters = (struct parameters){0};
    for (int i = 0; arguments && arguments[i].type != ARGUMENT_END; i = ++parameters->count) {
        assert(i < MOST_PARAMETERS);
        if (arguments[i].type == ARGUMENT_TEXT)
            set_text(parameters, i, arguments[i].text);
        else if (arguments[i].type == ARGUMENT_INTEGER)
            set_number(parameters, i, PG_BIGINT, &arguments[i].integer);
        else if (arguments[i].type == ARGUMENT_BOOLEAN)
            set_number(parameters, i, PG_BOOLEAN, &arguments[i].integer);
        else if (arguments[i].type == ARGUMENT_REAL)
            set_number(parameters, i, PG_DOUBLE, &arguments[i].real);
    }
}

void parameters_free(struct parameters *parameters)
{
    for (int i = 0; i < parameters->count; i++)
        free(parameters->mended[i]);
}
