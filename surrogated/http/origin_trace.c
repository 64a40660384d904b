#include "surrogated/http/origin_trace.h"

#include <assert.h>
#include <inttypes.h>

struct origin_trace origin_trace_begin(struct span id)
{
    assert(id.length && id.length <= REQUEST_ID_LONGEST);
    struct origin_trace trace = {.id_length = (uint8_t)id.length};
    memcpy(trace.id, id.data, id.length);
    return trace;
}

void origin_trace_write_field(struct buffer *out, const struct origin_trace *trace)
{
    if (trace->id_length)
        buffer_format(out, "Surrogate-Peer-Origin: %.*s %d %" PRId64 "\r\n", trace->id_length,
                      trace->id, trace->status, trace->time);
}

struct origin_trace origin_trace_parse(struct span value)
{
    struct span id = span_cut(&value, ' ');
    int64_t status, time;
    if (!request_id_is_valid(id) || !span_to_number(span_cut(&value, ' '), &status) ||
        status > 999 || !span_to_number(span_cut(&value, ' '), &time))
        return (struct origin_trace){0};
    struct origin_trace trace = origin_trace_begin(id);
    trace.status = (int16_t)status;
    trace.time = time;
    return trace;
}
