/*
 * Reads a client's one-way stream on its way to nghttp3, and takes the PRIORITY_UPDATE frames out
 * of the control stream (RFC 9114 section 6.2.1, RFC 9218 section 7.2). nghttp3 does not tell of
 * them, and 1.8 fails an assertion if one is split after its stream ID.
 */
#pragma once

#include "common/base/span.h"

enum control_place {
    CONTROL_AT_STREAM_TYPE,
    CONTROL_AT_FRAME_HEAD,
    CONTROL_IN_OTHER_FRAME,
    CONTROL_IN_UPDATE,
    CONTROL_IN_OTHER_STREAM
};

/* Zeroed at first. */
struct control_reader {
    enum control_place place;
    bool has_had_frame;
    uint64_t left; /* of the frame */
    size_t length; /* of what is gathered; above the room if an update is too long for that */
    uint8_t gathered[72];
};

enum control_finding {
    CONTROL_NOTHING, /* the input is used up */
    CONTROL_BYTES,   /* for nghttp3 */
    CONTROL_UPDATE,
    CONTROL_BAD_UPDATE /* it names no stream */
};

struct control_item {
    struct span bytes; /* or an update's value. They last until the next call. */
    uint64_t stream_id;
};

/* Shortens `input`. Call it until it finds nothing. */
enum control_finding control_read(struct control_reader *reader, struct span *input,
                                  struct control_item *item);
