#include "surrogated/http/chunked.h"

enum {
    MAX_OVERHEAD = 16384
};

enum state {
    SIZE_START,
    SIZE,
    SIZE_BLANKS,
    EXTENSION,
    SIZE_LF,
    DATA,
    DATA_CR,
    DATA_LF,
    TRAILER_START,
    TRAILER,
    TRAILER_LF,
    LAST_LF,
    ENDED,
    INVALID,
};

static bool is_text(char c)
{
    return c == '\t' || ((unsigned char)c >= ' ' && c != 0x7f);
}

static enum state after_size(char c)
{
    return ascii_is_blank(c) ? SIZE_BLANKS : c == ';' ? EXTENSION : INVALID;
}

static enum state read_digit(struct chunked *decoder, char c)
{
    if (ascii_hex(c) < 0 || decoder->left > INT64_MAX / 16)
        return INVALID;
    decoder->left = decoder->left * 16 + ascii_hex(c);
    return SIZE;
}

/* A bare LF is refused everywhere: servers that differ on it can be made to differ on the end. */
static enum state next_state(struct chunked *decoder, char c)
{
    switch ((enum state)decoder->state) {
    case SIZE_START:
        return read_digit(decoder, c);
    case SIZE:
        return c == '\r' ? SIZE_LF : ascii_hex(c) < 0 ? after_size(c) : read_digit(decoder, c);
    case SIZE_BLANKS:
        return c == '\r' && decoder->is_reply ? SIZE_LF : after_size(c);
    case EXTENSION:
        return c == '\r' ? SIZE_LF : is_text(c) ? EXTENSION : INVALID;
    case SIZE_LF:
        return c != '\n' ? INVALID : decoder->left ? DATA : TRAILER_START;
    case DATA_CR:
        return c == '\r' ? DATA_LF : INVALID;
    case DATA_LF:
        return c == '\n' ? SIZE_START : INVALID;
    case TRAILER_START:
        return c == '\r' ? LAST_LF : is_text(c) && c != ' ' && c != '\t' ? TRAILER : INVALID;
    case TRAILER:
        return c == '\r' ? TRAILER_LF : is_text(c) ? TRAILER : INVALID;
    case TRAILER_LF:
        return c == '\n' ? TRAILER_START : INVALID;
    case LAST_LF:
        return c == '\n' ? ENDED : INVALID;
    default:
        return INVALID;
    }
}

enum chunked_status chunked_decode(struct chunked *decoder, struct span *input, struct span *data)
{
    while (input->length && decoder->state != DATA && decoder->state < ENDED) {
        decoder->state =
            ++decoder->overhead > MAX_OVERHEAD ? INVALID : next_state(decoder, input->data[0]);
        *input = span_skip(*input, 1);
    }
    if (decoder->state >= ENDED)
        return decoder->state == ENDED ? CHUNKED_END : CHUNKED_INVALID;
    if (!input->length)
        return CHUNKED_MORE;
    *data = *input;
    if ((uint64_t)decoder->left <= data->length) {
        data->length = (size_t)decoder->left;
        decoder->state = DATA_CR;
    }
    decoder->left -= (int64_t)data->length;
    decoder->overhead = 0;
    *input = span_skip(*input, data->length);
    return CHUNKED_DATA;
}

size_t chunked_begin(size_t *left, size_t ready, struct buffer *text)
{
    if (*left == 0) {
        *left = ready;
        buffer_format(text, ready ? "%zx\r\n" : "%zx\r\n\r\n", ready);
    }
    return ready < *left ? ready : *left;
}

void chunked_advance(size_t *left, size_t sent, struct buffer *text)
{
    if ((*left -= sent) == 0)
        buffer_append_text(text, "\r\n");
}
