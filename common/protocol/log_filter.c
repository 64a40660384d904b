#include "common/protocol/log_filter.h"

#include "common/base/span.h"

bool log_filter_parse_status(const char *text, struct status_range *range, struct error *error)
{
    struct span whole = span_of(text);
    int64_t status;
    if (whole.length == 3 && span_to_number(whole, &status) && status >= 100) {
        *range = (struct status_range){(int)status, (int)status};
        return true;
    }
    if (text[0] < '1' || text[0] > '5' || !span_equal_nocase(span_skip(whole, 1), SPAN("xx")))
        return FAIL(error, "must be a status such as 404, or a class from 1xx to 5xx");
    int least = (text[0] - '0') * 100;
    *range = (struct status_range){least, least == 500 ? 999 : least + 99}; /* as in the accounts */
    return true;
}
