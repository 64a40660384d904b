/*
 * The fleet's pending ACME challenges. They come in the reply to a report, and the next report
 * confirms them. They last for seconds, so they are not saved.
 */
#include "surrogated/agent/agent_private.h"

#include "common/acme/reach.h"

enum {
    DNS_VALUE_LENGTH = 43 /* a SHA-256 in base64url */
};

json_t *challenge_watch_report(const struct agent *agent)
{
    return json_pack("{sI sb}", "offer", (json_int_t)agent->challenge_offer, "dns",
                     agent->options.answers_dns);
}

static void set_dns_values(struct router *router, const json_t *list)
{
    struct words values = {0};
    for (size_t i = 0; i < json_array_size(list) && i < ACME_MAX_DNS_CHALLENGES; i++)
        if (json_string_length(json_array_get(list, i)) == DNS_VALUE_LENGTH)
            words_add(&values, json_string_value(json_array_get(list, i)));
    router_set_challenges(router, &values);
    words_free(&values);
}

void challenge_watch_note_reply(struct agent *agent, const json_t *reply)
{
    const json_t *offer = json_object_get(reply, "challenges");
    int64_t number = message_integer(offer, "offer");
    if (number <= 0 || number == agent->challenge_offer)
        return;
    agent->challenge_offer = number;
    challenges_replace(agent->options.service->challenges, offer);
    set_dns_values(agent->options.service->router, json_object_get(offer, "dns"));
    if (json_array_size(json_object_get(offer, "http")) ||
        json_array_size(json_object_get(offer, "dns")))
        reports_hurry(agent);
}
