#include "common/acme/renewal.h"

#include <openssl/rand.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"

#define USUAL_CHECK_INTERVAL (6 * HOUR)
#define SHORTEST_CHECK_INTERVAL (5 * SECOND)
#define LONGEST_CHECK_INTERVAL DAY

static double roll_dice(void)
{
    uint32_t number = 0;
    RAND_bytes((unsigned char *)&number, sizeof number);
    return number / (UINT32_MAX + 1.0);
}

/* Returns how long to wait before the next check. A fault of ARI must not stop renewals. */
static int64_t ask_for_window(struct acme_session *session, struct acme_certificate *certificate)
{
    const char *base = acme_client_url(&session->client, "renewalInfo");
    if (!*base || !*certificate->id)
        return LONGEST_CHECK_INTERVAL;
    char *url =
        memory_format("%s%s%s", base, base[strlen(base) - 1] == '/' ? "" : "/", certificate->id);
    struct acme_reply reply = {0};
    bool is_read = acme_client_get(&session->client, url, &reply) &&
                   (acme_certificate_follow_window(certificate, reply.json, roll_dice()) ||
                    FAIL(&reply.trouble, "its response has no valid window"));
    if (is_read)
        acme_account_recover(&session->account);
    else if (reply.status == 429)
        acme_account_heed(&session->account, &reply);
    else if (!*session->client.is_stopping)
        log_recurring("cannot ask the certificate authority when to renew %s: %s",
                      certificate->names.items[0], reply.trouble.message);
    int64_t wait = reply.retry_after ? reply.retry_after
                   : reply.status    ? USUAL_CHECK_INTERVAL
                                     : HOUR;
    acme_reply_free(&reply);
    free(url);
    return MIN(MAX(wait, SHORTEST_CHECK_INTERVAL), LONGEST_CHECK_INTERVAL);
}

void acme_check_renewal(struct acme_session *session, struct acme_certificate *certificate)
{
    int64_t wait = ask_for_window(session, certificate);
    certificate->next_check = clock_wall() + wait;
}
