#include "surrogated/peers/feed.h"

#include <endian.h>

#define SNAPSHOT "SGH1S"
#define CHANGES "SGH1C"

enum {
    TAG_BYTES = sizeof SNAPSHOT - 1,
    NUMBER_BYTES = 8,
    HEAD_BYTES = TAG_BYTES + 16
};

static void write_number(struct buffer *out, uint64_t number)
{
    uint64_t wire = htobe64(number);
    buffer_append(out, &wire, sizeof wire);
}

static uint64_t read_number(const char *bytes)
{
    uint64_t wire;
    memcpy(&wire, bytes, sizeof wire);
    return be64toh(wire);
}

static void write_head(struct buffer *out, const char *tag, struct holdings_cursor cursor)
{
    buffer_append_text(out, tag);
    write_number(out, cursor.epoch);
    write_number(out, cursor.next);
}

void feed_write_snapshot(struct buffer *out, struct holdings_cursor cursor, struct span hashes)
{
    write_head(out, SNAPSHOT, cursor);
    for (uint64_t hash; hashes.length; hashes = span_skip(hashes, sizeof hash)) {
        memcpy(&hash, hashes.data, sizeof hash);
        write_number(out, hash);
    }
}

void feed_write_changes(struct buffer *out, struct holdings_cursor cursor, struct span changes)
{
    write_head(out, CHANGES, cursor);
    for (struct holding_change change; changes.length;
         changes = span_skip(changes, sizeof change)) {
        memcpy(&change, changes.data, sizeof change);
        write_number(out, change.hash);
        buffer_append_text(out, change.held ? "+" : "-");
    }
}

static size_t item_bytes(const struct feed *feed)
{
    return feed->is_snapshot ? NUMBER_BYTES : NUMBER_BYTES + 1;
}

bool feed_parse(struct span message, struct feed *feed)
{
    feed->is_snapshot = span_starts_with(message, SPAN(SNAPSHOT));
    if (message.length < HEAD_BYTES ||
        !(feed->is_snapshot || span_starts_with(message, SPAN(CHANGES))))
        return false;
    feed->cursor.epoch = read_number(message.data + TAG_BYTES);
    feed->cursor.next = read_number(message.data + TAG_BYTES + NUMBER_BYTES);
    feed->items = span_skip(message, HEAD_BYTES);
    feed->count = feed->items.length / item_bytes(feed);
    return feed->items.length % item_bytes(feed) == 0;
}

struct holding_change feed_item(const struct feed *feed, size_t index)
{
    const char *item = feed->items.data + index * item_bytes(feed);
    return (struct holding_change){
        .hash = read_number(item),
        .held = feed->is_snapshot || item[NUMBER_BYTES] == '+',
    };
}
