#include "surrogated/peers/feed.h"

#include <endian.h>

enum {
    TAG_BYTES = 5,
    NUMBER_BYTES = 8
};

static const char *tag_of(enum feed_format format, bool is_snapshot)
{
    if (format == FEED_SIZED)
        return is_snapshot ? "SGH2S" : "SGH2C";
    return is_snapshot ? "SGH1S" : "SGH1C";
}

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

static void write_hashes(struct buffer *out, struct span hashes)
{
    for (uint64_t hash; hashes.length; hashes = span_skip(hashes, sizeof hash)) {
        memcpy(&hash, hashes.data, sizeof hash);
        write_number(out, hash);
    }
}

void feed_write_snapshot(struct buffer *out, enum feed_format format, struct holdings_cursor cursor,
                         const struct holdings_snapshot *snapshot)
{
    write_head(out, tag_of(format, true), cursor);
    if (format == FEED_SIZED)
        write_number(out, snapshot->large.length / sizeof(uint64_t));
    write_hashes(out, buffer_span(&snapshot->large));
    write_hashes(out, buffer_span(&snapshot->small));
}

static const char *sign_of(enum feed_format format, enum holding holding)
{
    if (holding == HOLDING_LARGE && format == FEED_SIZED)
        return "L";
    return holding == HOLDING_NONE ? "-" : "+";
}

void feed_write_changes(struct buffer *out, enum feed_format format, struct holdings_cursor cursor,
                        struct span changes)
{
    write_head(out, tag_of(format, false), cursor);
    for (struct holding_change change; changes.length;
         changes = span_skip(changes, sizeof change)) {
        memcpy(&change, changes.data, sizeof change);
        write_number(out, change.hash);
        buffer_append_text(out, sign_of(format, change.holding));
    }
}

static size_t item_bytes(const struct feed *feed)
{
    return feed->is_snapshot ? NUMBER_BYTES : NUMBER_BYTES + 1;
}

static bool has_tag(struct span message, enum feed_format format, bool is_snapshot)
{
    return span_starts_with(message, span_of(tag_of(format, is_snapshot)));
}

static bool take_number(struct span *rest, uint64_t *number)
{
    if (rest->length < NUMBER_BYTES)
        return false;
    *number = read_number(rest->data);
    *rest = span_skip(*rest, NUMBER_BYTES);
    return true;
}

bool feed_parse(struct span message, struct feed *feed)
{
    bool counts_large = has_tag(message, FEED_SIZED, true);
    feed->is_snapshot = counts_large || has_tag(message, FEED_PLAIN, true);
    if (!feed->is_snapshot && !has_tag(message, FEED_SIZED, false) &&
        !has_tag(message, FEED_PLAIN, false))
        return false;
    feed->items = span_skip(message, TAG_BYTES);
    uint64_t large_count = 0;
    if (!take_number(&feed->items, &feed->cursor.epoch) ||
        !take_number(&feed->items, &feed->cursor.next) ||
        (counts_large && !take_number(&feed->items, &large_count)))
        return false;
    feed->count = feed->items.length / item_bytes(feed);
    feed->large_count = large_count;
    return feed->items.length % item_bytes(feed) == 0 && large_count <= feed->count;
}

struct holding_change feed_item(const struct feed *feed, size_t index)
{
    const char *item = feed->items.data + index * item_bytes(feed);
    struct holding_change change = {read_number(item), HOLDING_NONE};
    if (feed->is_snapshot ? index < feed->large_count : item[NUMBER_BYTES] == 'L')
        change.holding = HOLDING_LARGE;
    else if (feed->is_snapshot || item[NUMBER_BYTES] == '+')
        change.holding = HOLDING_SMALL;
    return change;
}
