#include "surrogated/http/request_id.h"

#include "common/protocol/secret.h"

enum {
    ID_BYTES = REQUEST_ID_DIGITS / 2,
    STOCK_BYTES = 512 * ID_BYTES /* One call for random bytes costs about as much as a whole hit. */
};

static _Thread_local struct {
    size_t left;
    unsigned char bytes[STOCK_BYTES];
} stock;

static char digit_of(unsigned char nibble)
{
    return (char)(nibble + (nibble > 9 ? 'a' - 10 : '0'));
}

/* The compiler turns this loop into a few vector instructions. */
static void write_digits(char *restrict digits, const unsigned char *restrict bytes)
{
    for (size_t i = 0; i < ID_BYTES; i++) {
        digits[i] = digit_of(bytes[i] >> 4);
        digits[ID_BYTES + i] = digit_of(bytes[i] & 15);
    }
}

struct span request_id_make(char room[REQUEST_ID_DIGITS])
{
    if (!stock.left) {
        secret_fill(stock.bytes, STOCK_BYTES);
        stock.left = STOCK_BYTES;
    }
    stock.left -= ID_BYTES;
    write_digits(room, stock.bytes + stock.left);
    return (struct span){room, REQUEST_ID_DIGITS};
}

bool request_id_is_valid(struct span id)
{
    if (!id.length || id.length > REQUEST_ID_LONGEST)
        return false;
    for (size_t i = 0; i < id.length; i++) {
        char c = ascii_lower(id.data[i]);
        bool is_mark = c == '-' || c == '_' || c == '.' || c == ':';
        if ((c < 'a' || c > 'z') && (c < '0' || c > '9') && !(is_mark && i > 0))
            return false;
    }
    return true;
}

struct span request_id_among(const struct fields *fields)
{
    struct span id = fields_get(fields, FIELD_X_REQUEST_ID);
    return request_id_is_valid(id) && fields_count(fields, FIELD_X_REQUEST_ID) == 1 ? id : SPAN("");
}
