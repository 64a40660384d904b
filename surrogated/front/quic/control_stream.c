#include "surrogated/front/quic/control_stream.h"

#include <sys/param.h>

enum {
    STREAM_TYPE_CONTROL = 0,
    FRAME_CANCEL_PUSH = 0x03,
    FRAME_GOAWAY = 0x07,
    FRAME_PRIORITY_UPDATE = 0xf0700
};

/* RFC 9000, section 16. False if `bytes` ends too soon. */
static bool take_number(struct span *bytes, uint64_t *number)
{
    const uint8_t *data = (const uint8_t *)bytes->data;
    size_t size = bytes->length ? (size_t)1 << (data[0] >> 6) : 1;
    if (bytes->length < size)
        return false;
    *number = data[0] & 0x3f;
    for (size_t i = 1; i < size; i++)
        *number = *number << 8 | data[i];
    *bytes = span_skip(*bytes, size);
    return true;
}

static struct span take_bytes(struct span *input, uint64_t most)
{
    struct span taken = {input->data, (size_t)MIN(input->length, most)};
    *input = span_skip(*input, taken.length);
    return taken;
}

static struct span gather(struct control_reader *reader, struct span bytes)
{
    size_t kept = MIN(reader->length, sizeof reader->gathered);
    memcpy(reader->gathered + kept, bytes.data, MIN(bytes.length, sizeof reader->gathered - kept));
    reader->length = MIN(reader->length + bytes.length, sizeof reader->gathered + 1);
    return (struct span){(const char *)reader->gathered,
                         MIN(reader->length, sizeof reader->gathered)};
}

static void move_to(struct control_reader *reader, enum control_place place)
{
    reader->place = place;
    reader->length = 0;
}

static enum control_finding read_stream_type(struct control_reader *reader, struct span *input,
                                             struct control_item *item)
{
    struct span rest = item->bytes = gather(reader, take_bytes(input, 1));
    uint64_t type;
    if (!take_number(&rest, &type))
        return CONTROL_NOTHING;
    move_to(reader, type == STREAM_TYPE_CONTROL ? CONTROL_AT_FRAME_HEAD : CONTROL_IN_OTHER_STREAM);
    return CONTROL_BYTES;
}

/* DATA, HEADERS, a second SETTINGS, PUSH_PROMISE, and the types that only HTTP/2 has. */
static bool is_misplaced(uint64_t type)
{
    return type <= 0x09 && type != FRAME_CANCEL_PUSH && type != FRAME_GOAWAY;
}

/* The first frame must be SETTINGS, and nghttp3 refuses any other by its head. */
static enum control_finding read_frame_head(struct control_reader *reader, struct span *input,
                                            struct control_item *item)
{
    struct span rest = item->bytes = gather(reader, take_bytes(input, 1));
    uint64_t type;
    if (!take_number(&rest, &type) || !take_number(&rest, &reader->left))
        return CONTROL_NOTHING;
    enum control_place place = !reader->has_had_frame          ? CONTROL_IN_SETTINGS
                               : type == FRAME_PRIORITY_UPDATE ? CONTROL_IN_UPDATE
                                                               : CONTROL_IN_OTHER_FRAME;
    reader->has_had_frame = true;
    move_to(reader, reader->left ? place : CONTROL_AT_FRAME_HEAD);
    if (place == CONTROL_IN_SETTINGS)
        return CONTROL_BYTES;
    if (place == CONTROL_IN_UPDATE && !reader->left)
        return CONTROL_BAD_UPDATE;
    return is_misplaced(type) ? CONTROL_MISPLACED_FRAME : CONTROL_NOTHING;
}

/* An update with a very long value is left out. */
static enum control_finding read_payload(struct control_reader *reader, struct span *input,
                                         struct control_item *item)
{
    enum control_place place = reader->place;
    item->bytes = take_bytes(input, reader->left);
    reader->left -= item->bytes.length;
    if (place == CONTROL_IN_UPDATE)
        item->bytes = gather(reader, item->bytes);
    bool is_whole = !reader->left && reader->length <= sizeof reader->gathered;
    if (!reader->left)
        move_to(reader, CONTROL_AT_FRAME_HEAD);
    if (place == CONTROL_IN_SETTINGS)
        return CONTROL_BYTES;
    if (place != CONTROL_IN_UPDATE || !is_whole)
        return CONTROL_NOTHING;
    return take_number(&item->bytes, &item->stream_id) ? CONTROL_UPDATE : CONTROL_BAD_UPDATE;
}

enum control_finding control_read(struct control_reader *reader, struct span *input,
                                  struct control_item *item)
{
    enum control_finding finding = CONTROL_NOTHING;
    while (input->length && finding == CONTROL_NOTHING) {
        switch (reader->place) {
        case CONTROL_AT_STREAM_TYPE:
            finding = read_stream_type(reader, input, item);
            break;
        case CONTROL_AT_FRAME_HEAD:
            finding = read_frame_head(reader, input, item);
            break;
        case CONTROL_IN_SETTINGS:
        case CONTROL_IN_UPDATE:
        case CONTROL_IN_OTHER_FRAME:
            finding = read_payload(reader, input, item);
            break;
        case CONTROL_IN_OTHER_STREAM:
            item->bytes = take_bytes(input, input->length);
            finding = CONTROL_BYTES;
            break;
        }
    }
    return finding;
}
