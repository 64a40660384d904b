#include "surrogated/front/refusal.h"

#include "common/base/log.h"
#include "surrogated/serve/exchange.h"

const struct refusal refusal_invalid_field = {400, "A header field is not valid."};
const struct refusal refusal_target_too_long = {414, EXCHANGE_TARGET_TOO_LONG};
const struct refusal refusal_head_too_large = {431,
                                               "The request's head is above the limit of 80 KiB."};
const struct refusal refusal_too_many_fields = {
    431, "The request has more than the limit of 1000 header fields."};
const struct refusal refusal_of_connect = {501, "This is not a forward proxy."};

void refusal_log(struct refusal refusal, const struct address *client)
{
    /* Each status has its own rate limit, so that a flood of one does not hide another. */
    static _Atomic int64_t next_due[3];
    int status = refusal.status;
    int which = status == 413 ? 0 : status == 414 ? 1 : status == 431 ? 2 : -1;
    if (which >= 0 && log_is_due(&next_due[which]))
        log_warning("refused a request from %s: %s", address_format_host(client).text,
                    refusal.reason);
}
