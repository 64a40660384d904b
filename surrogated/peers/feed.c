#include "surrogated/peers/feed.h"

#include <endian.h>
#include <sys/param.h>

enum {
    TAG_BYTES = 5,
    NUMBER_BYTES = 8
};

static const char *tag_of(enum feed_format format, bool is_snapshot)
{
    static const char *const tags[][2] = {
        [FEED_PLAIN] = {"SGH1C", "SGH1S"},
        [FEED_SIZED] = {"SGH2C", "SGH2S"},
        [FEED_CLASSED] = {"SGH3C", "SGH3S"},
    };
    return tags[format][is_snapshot];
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

static bool take_change(struct span *rest, struct holding_change *change)
{
    if (!rest->length)
        return false;
    memcpy(change, rest->data, sizeof *change);
    *rest = span_skip(*rest, sizeof *change);
    return true;
}

static bool is_large(struct holding_change change)
{
    return origin_bias_is_large(size_class_middle(change.size_class));
}

static uint8_t sign_of(enum feed_format format, struct holding_change change)
{
    if (format == FEED_CLASSED)
        return change.size_class;
    if (change.size_class == HOLDING_NONE)
        return '-';
    return format == FEED_SIZED && is_large(change) ? 'L' : '+';
}

static void write_signed(struct buffer *out, enum feed_format format, struct span changes)
{
    for (struct holding_change change; take_change(&changes, &change);) {
        uint8_t sign = sign_of(format, change);
        write_number(out, change.hash);
        buffer_append(out, &sign, sizeof sign);
    }
}

static void write_hashes(struct buffer *out, struct span held, bool of_large)
{
    for (struct holding_change change; take_change(&held, &change);)
        if (is_large(change) == of_large)
            write_number(out, change.hash);
}

static uint64_t count_large(struct span held)
{
    uint64_t count = 0;
    for (struct holding_change change; take_change(&held, &change);)
        count += is_large(change);
    return count;
}

void feed_write_snapshot(struct buffer *out, enum feed_format format, struct holdings_cursor cursor,
                         struct span held)
{
    write_head(out, tag_of(format, true), cursor);
    if (format == FEED_CLASSED) {
        write_signed(out, format, held);
        return;
    }
    if (format == FEED_SIZED)
        write_number(out, count_large(held));
    write_hashes(out, held, true);
    write_hashes(out, held, false);
}

void feed_write_changes(struct buffer *out, enum feed_format format, struct holdings_cursor cursor,
                        struct span changes)
{
    write_head(out, tag_of(format, false), cursor);
    write_signed(out, format, changes);
}

static size_t item_bytes(const struct feed *feed)
{
    return feed->is_snapshot && feed->format != FEED_CLASSED ? NUMBER_BYTES : NUMBER_BYTES + 1;
}

static bool read_tag(struct span message, struct feed *feed)
{
    for (feed->format = FEED_PLAIN; feed->format <= FEED_CLASSED; feed->format++) {
        feed->is_snapshot = span_starts_with(message, span_of(tag_of(feed->format, true)));
        if (feed->is_snapshot || span_starts_with(message, span_of(tag_of(feed->format, false))))
            return true;
    }
    return false;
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
    if (!read_tag(message, feed))
        return false;
    bool counts_large = feed->format == FEED_SIZED && feed->is_snapshot;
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
    if (feed->format == FEED_CLASSED)
        change.size_class = MIN((uint8_t)item[NUMBER_BYTES], SIZE_CLASS_COUNT - 1);
    else if (feed->is_snapshot ? index < feed->large_count : item[NUMBER_BYTES] == 'L')
        change.size_class = FEED_LARGE_CLASS;
    else if (feed->is_snapshot || item[NUMBER_BYTES] == '+')
        change.size_class = FEED_SMALL_CLASS;
    return change;
}
