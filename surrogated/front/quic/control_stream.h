/*
 * Reads a client's one-way stream on its way to nghttp3. Of the control stream (RFC 9114 section
 * 6.2.1), nghttp3 gets only the SETTINGS. It does not tell of a PRIORITY_UPDATE (RFC 9218 section
 * 7.2), and 1.8 fails an assertion on one that is split after its stream ID, even inside a GOAWAY
 * that is too long. A client's other frames are about pushes, which we never make.
 */
#pragma once

#include "common/base/span.h"

enum control_place {
    CONTROL_AT_STREAM_TYPE,
    CONTROL_AT_FRAME_HEAD,
    CONTROL_IN_SETTINGS,
    CONTROL_IN_UPDATE,
    CONTROL_IN_OTHER_FRAME,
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
    CONTROL_BAD_UPDATE, /* it names no stream */
    CONTROL_MISPLACED_FRAME
};

struct control_item {
    struct span bytes; /* or an update's value. They last until the next call. */
    uint64_t stream_id;
};

/* Shortens `input`. Call it until it finds nothing. */
enum control_finding control_read(struct control_reader *reader, struct span *input,
                                  struct control_item *item);
