#include "controller/sim/input/log_w3c.h"

#include "common/base/memory.h"

/* CloudFront's cs(Host) is the distribution's own name. The client's is in x-host-header. */
const struct log_field_name log_w3c_names[] = {
    {"date", LOG_FIELD_DATE},
    {"time", LOG_FIELD_TIME},
    {"cs-method", LOG_FIELD_METHOD},
    {"cs-uri-stem", LOG_FIELD_TARGET},
    {"cs-uri-query", LOG_FIELD_QUERY},
    {"sc-status", LOG_FIELD_STATUS},
    {"sc-bytes", LOG_FIELD_BYTES},
    {"sc-content-len", LOG_FIELD_LENGTH},
    {"x-host-header", LOG_FIELD_HOST},
    {"cs-host", LOG_FIELD_HOST},
    {"cs(Host)", LOG_FIELD_SERVER},
    {"c-ip", LOG_FIELD_CLIENT},
    {"cs-protocol", LOG_FIELD_SCHEME},
    {"cs(Referer)", LOG_FIELD_REFERER},
    {"cs(User-Agent)", LOG_FIELD_AGENT},
    {0},
};

/* For lines whose directives were cut off, as they often are when files are joined. */
static const struct log_w3c cloudfront = {
    .count = 31,
    .columns = {[0] = LOG_FIELD_DATE,
                [1] = LOG_FIELD_TIME,
                [3] = LOG_FIELD_BYTES,
                [4] = LOG_FIELD_CLIENT,
                [5] = LOG_FIELD_METHOD,
                [6] = LOG_FIELD_SERVER,
                [7] = LOG_FIELD_TARGET,
                [8] = LOG_FIELD_STATUS,
                [9] = LOG_FIELD_REFERER,
                [10] = LOG_FIELD_AGENT,
                [11] = LOG_FIELD_QUERY,
                [15] = LOG_FIELD_HOST,
                [16] = LOG_FIELD_SCHEME,
                [30] = LOG_FIELD_LENGTH},
    .escapes = LOG_ESCAPES_PERCENT,
};

static void read_columns(struct log_w3c *w3c, struct span names)
{
    *w3c = (struct log_w3c){.escapes = LOG_ESCAPES_NONE};
    while (names.length && w3c->count < LOG_W3C_MOST_COLUMNS) {
        struct span name = log_take_word(&names);
        w3c->columns[w3c->count++] = log_field_named(log_w3c_names, name);
        if (span_starts_with(name, SPAN("x-edge-")) || span_equal(name, SPAN("x-host-header")))
            w3c->escapes = LOG_ESCAPES_PERCENT;
    }
}

bool log_w3c_directive(struct log_w3c *w3c, struct span text)
{
    static const char *const others[] = {"#Version", "#Software", "#Date", "#Remark"};
    if (!span_starts_with(text, SPAN("#")))
        return false;
    struct span name = span_cut(&text, ':');
    if (span_equal_nocase(name, SPAN("#Fields"))) {
        read_columns(w3c, text);
        return true;
    }
    for (size_t i = 0; i < COUNT_OF(others); i++)
        if (span_equal_nocase(name, span_of(others[i])))
            return true;
    return false;
}

bool log_w3c_split(const struct log_w3c *w3c, struct span text, struct log_fields *fields)
{
    w3c = w3c->count ? w3c : &cloudfront;
    bool has_tabs = memchr(text.data, '\t', text.length);
    size_t count = 0;
    for (; count < w3c->count && text.length; count++)
        fields->of[w3c->columns[count]] = has_tabs ? span_cut(&text, '\t') : log_take_word(&text);
    fields->escapes = w3c->escapes;
    fields->has_pluses = w3c->escapes == LOG_ESCAPES_NONE;
    return count == w3c->count;
}
