/* Why the front refuses a request. Every version of HTTP gives the same status and words. */
#pragma once

#include "common/base/address.h"

struct refusal {
    int status;
    const char *reason;
};

extern const struct refusal refusal_invalid_field, refusal_target_too_long, refusal_head_too_large,
    refusal_too_many_fields, refusal_of_connect;

static inline struct refusal refusal_bad_request(const char *reason)
{
    return (struct refusal){400, reason};
}

/* Logs the refusal if it is due to one of our size limits, which an operator may want to know. */
void refusal_log(struct refusal refusal, const struct address *client);
