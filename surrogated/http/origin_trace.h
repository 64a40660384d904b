/* The request to an origin that a reply goes back to. It may be that of another client. */
#pragma once

#include "surrogated/http/request_id.h"

/* Zeroed if no origin was asked. */
struct origin_trace {
    int64_t time;   /* until the reply's head came, or the request failed; 0 before that */
    int16_t status; /* 0 if no reply came */
    uint8_t id_length;
    char id[REQUEST_ID_LONGEST];
};

static inline struct span origin_trace_id(const struct origin_trace *trace)
{
    return (struct span){trace->id, trace->id_length};
}

/* For a request that is being sent with a valid id. */
struct origin_trace origin_trace_begin(struct span id);

/* A shield passes it on in the field Surrogate-Peer-Origin. A faulty one reads as zeroed. */
void origin_trace_write_field(struct buffer *out, const struct origin_trace *trace);
struct origin_trace origin_trace_parse(struct span value);
