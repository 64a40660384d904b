/* What is logged of one client's request, and the lines that are made of it. */
#pragma once

#include "common/base/address.h"
#include "common/base/buffer.h"

/* Tools that read logs cut longer lines, and a client must not be able to fill the disk quickly. */
enum {
    ACCESS_LONGEST_TEXT = 1024
};

enum access_text {
    ACCESS_ID,
    ACCESS_HOST,
    ACCESS_METHOD,
    ACCESS_TARGET,
    ACCESS_REFERER,
    ACCESS_USER_AGENT,
    ACCESS_RULE,
    ACCESS_ORIGIN_ID, /* empty if the reply goes back to no request to an origin */
    ACCESS_TEXT_COUNT
};

/* Its pointers last as long as the service. */
struct access_facts {
    int64_t time; /* wall, at its end */
    int64_t duration;
    int64_t bytes; /* of the body, as far as they were sent */
    int64_t origin_time;
    const char *outcome;
    const char *protocol; /* NULL if the request could not be read */
    const char *site;     /* or NULL */
    struct address client;
    int16_t status;
    int16_t origin_status; /* 0 for none */
    uint8_t source;        /* an enum source */
    bool is_secure;
};

struct access_record {
    struct access_facts facts;
    struct span texts[ACCESS_TEXT_COUNT];
};

/* Each appends one line of printable ASCII, with its line end. */
void access_record_write_combined(struct buffer *out, const struct access_record *record,
                                  bool with_ids);
void access_record_write_json(struct buffer *out, const struct access_record *record,
                              const char *surrogate);
