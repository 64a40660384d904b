#include "common/config/origin_bias.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/span.h"

static bool parse_time(struct span part, int64_t *time, struct error *error)
{
    char *text = span_copy(span_trim(part));
    bool valid = units_parse_time(text, time, error);
    free(text);
    return valid && (*time <= HOUR || FAIL(error, "must be at most 1h"));
}

bool origin_bias_parse(const char *text, struct origin_bias *bias, struct error *error)
{
    struct span rest = span_of(text);
    struct span small = span_cut(&rest, '/');
    return parse_time(small, &bias->small, error) &&
           parse_time(strchr(text, '/') ? rest : small, &bias->large, error) &&
           (bias->small <= bias->large ||
            FAIL(error, "the time for small objects comes first, and must not be the longer"));
}
