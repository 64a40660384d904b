/*
 * The request streams of one connection, in HTTP/2 or HTTP/3: their limits, their timeouts, what
 * they hold, and their turns at sending.
 */
#pragma once

#include "surrogated/front/protocol.h"
#include "surrogated/front/request_stream.h"

enum {
    MAX_STREAMS = 128,
    UPLOAD_WINDOW = 128 * 1024,
    CONNECTION_WINDOW = 1024 * 1024,
    USUAL_FIELDS = 64 /* of a reply */
};

/* For the log, when a client's connection is closed because it is above one of them. */
#define LIMIT_OF_RESETS "500 stream resets at once, and 20 a second"
#define LIMIT_OF_HEAD "80 KiB for one head"

/* A stream's place among the others. */
struct standing {
    uint64_t sent;
    bool has_ended;
    bool is_held_back; /* until the turn ends */
};

/* A part of the transport's own stream. */
struct set_member {
    struct list_link link;
    int64_t ordinal; /* The client's streams are numbered without gaps. */
    struct standing standing;
    struct request_stream request;
};

/* A PRIORITY_UPDATE that came before its request. */
struct early_update {
    int64_t ordinal;
    struct priority_signal priority;
};

struct stream_set {
    struct transport transport;
    struct list members;
    int64_t last_data_sent;
    int64_t last_closed;
    int64_t resets_paid_until; /* a leaky bucket: each reset moves it ahead */

    /* The rest is stream_turns.c's. */
    int64_t last_ordinal;
    struct early_update early_updates[16];
    bool is_in_turn;      /* of starved replies */
    uint8_t turn_urgency; /* theirs */
    size_t run;           /* bytes of replies since a turn began or ended, or was found needless */
};

static inline struct set_member *set_member_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct set_member, link);
}

/* A zeroed one. */
void stream_set_init(struct stream_set *set, struct connection *connection,
                     const struct transport_ops *ops);

/* These open and close the member's request stream. */
void stream_set_add(struct stream_set *set, struct set_member *member, int64_t ordinal);
void stream_set_remove(struct stream_set *set, struct set_member *member);

/* Resets that the client provokes cost as much as those that it sends. False past the limit. */
bool stream_set_count_reset(struct stream_set *set);

/* About once a second. Resets the streams that the client has held up for too long. */
void stream_set_check_progress(struct stream_set *set);

/* Adds what the streams hold, and returns when the last of them moved or closed. */
int64_t stream_set_survey(const struct stream_set *set, struct body_burden *burden);

/* ---- stream_turns.c ---- */

void stream_turns_admit(struct stream_set *set, struct set_member *member);

/* For a PRIORITY_UPDATE, with the value that the Priority field would have. */
void stream_turns_update(struct stream_set *set, int64_t ordinal, struct span value);

/* After each piece of a reply that is sent. */
void stream_turns_note_sent(struct stream_set *set, struct set_member *member, size_t length,
                            bool is_last);

/* When the transport has nothing to send. True if streams were held back, and now go on. */
bool stream_turns_end(struct stream_set *set);
