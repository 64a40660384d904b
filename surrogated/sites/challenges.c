#include "surrogated/sites/challenges.h"

#include <pthread.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/match/target.h"

struct challenges {
    pthread_mutex_t lock;
    json_t *bodies; /* by token */
};

struct challenges *challenges_create(void)
{
    struct challenges *challenges = memory_zeroed(1, sizeof *challenges);
    pthread_mutex_init(&challenges->lock, NULL);
    return challenges;
}

void challenges_free(struct challenges *challenges)
{
    json_decref(challenges->bodies);
    pthread_mutex_destroy(&challenges->lock);
    free(challenges);
}

void challenges_replace(struct challenges *challenges, const json_t *offer)
{
    const json_t *tokens = json_object_get(offer, "http");
    json_t *bodies = json_object();
    for (size_t i = 0; i < json_array_size(tokens); i++) {
        const char *token = json_string_value(json_array_get(tokens, i));
        if (token)
            json_object_set_new(bodies, token,
                                json_sprintf("%s.%s", token, field_text(offer, "thumbprint")));
    }
    pthread_mutex_lock(&challenges->lock);
    json_t *old = challenges->bodies;
    challenges->bodies = bodies;
    pthread_mutex_unlock(&challenges->lock);
    json_decref(old);
}

bool challenges_answer(struct challenges *challenges, struct span target, struct buffer *body)
{
    if (!span_starts_with(target, SPAN(TARGET_ACME_PREFIX)))
        return false;
    struct span query = span_skip(target, strlen(TARGET_ACME_PREFIX));
    struct span token = span_cut(&query, '?');
    pthread_mutex_lock(&challenges->lock);
    const char *text =
        json_string_value(json_object_getn(challenges->bodies, token.data, token.length));
    if (text)
        buffer_append_text(body, text);
    pthread_mutex_unlock(&challenges->lock);
    return text != NULL;
}
