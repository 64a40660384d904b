/* The challenges of all orders, as those who answer them need them. */
#include "common/acme/queue_private.h"

#include <sys/param.h>

#include "common/acme/jws.h"
#include "common/base/json_fields.h"
#include "common/base/memory.h"

static bool is_pending(const struct acme_authorization *authorization)
{
    return authorization->stage == ACME_OFFERED || authorization->stage == ACME_VALIDATING;
}

bool offers_include(const struct acme_order *order)
{
    for (size_t i = 0; i < order->authorization_count; i++)
        if (is_pending(&order->authorizations[i]))
            return true;
    return false;
}

static void list_challenge(json_t *challenges, const struct acme_authorization *authorization)
{
    if (authorization->method == ACME_HTTP) {
        json_array_append_new(json_object_get(challenges, "http"),
                              json_string(authorization->token));
        return;
    }
    char *proof =
        memory_format("%s.%s", authorization->token, field_text(challenges, "thumbprint"));
    char *digest = base64url_digest(span_of(proof));
    json_array_append_new(json_object_get(challenges, "dns"), json_string(digest));
    free(digest);
    free(proof);
}

void offers_renew(struct acme_queue *queue)
{
    const char *thumbprint = queue->session.account.thumbprint;
    json_t *challenges =
        json_pack("{ss s[] s[]}", "thumbprint", thumbprint ? thumbprint : "", "http", "dns");
    for (size_t i = 0; i < queue->count; i++)
        for (size_t j = 0; j < queue->entries[i].record.order.authorization_count; j++)
            if (is_pending(&queue->entries[i].record.order.authorizations[j]))
                list_challenge(challenges, &queue->entries[i].record.order.authorizations[j]);
    size_t dns_count = json_array_size(json_object_get(challenges, "dns"));
    queue->session.dns_room =
        ACME_MAX_DNS_CHALLENGES - MIN(dns_count, (size_t)ACME_MAX_DNS_CHALLENGES);
    if (!json_equal(challenges, queue->offered))
        queue->offer = queue->owner.offer(queue->owner.context, json_deep_copy(challenges));
    json_decref(queue->offered);
    queue->offered = challenges;
    for (size_t i = 0; i < queue->count; i++) {
        struct acme_order *order = &queue->entries[i].record.order;
        for (size_t j = 0; j < order->authorization_count; j++)
            if (is_pending(&order->authorizations[j]) && !order->authorizations[j].offer)
                order->authorizations[j].offer = queue->offer;
    }
}
