/* What earlier replies taught about a key: hints for its next fill, and whether its URL fails. */
#include "surrogated/fill/fill_private.h"

#include "common/base/clock.h"

#define HINT_LIFETIME (10 * SECOND)

/* ---- Hints ---- */

static struct hints *slot_of(struct registry_shard *shard, uint64_t hash)
{
    return &shard->hints[hash % HINTS_A_SHARD];
}

unsigned hints_read_locked(struct registry_shard *shard, uint64_t hash)
{
    const struct hints *slot = slot_of(shard, hash);
    unsigned bits = 0;
    for (int hint = 0; slot->hash == hash && hint < HINT_COUNT; hint++)
        bits |= (unsigned)(loop_time() < slot->until[hint]) << hint;
    return bits;
}

void hints_set_locked(struct registry_shard *shard, uint64_t hash, enum hint hint, bool holds)
{
    struct hints *slot = slot_of(shard, hash);
    if (slot->hash != hash && holds)
        *slot = (struct hints){.hash = hash};
    int64_t until = hint == HINT_ORIGIN_ONLY ? INT64_MAX : loop_time() + HINT_LIFETIME;
    if (slot->hash == hash)
        slot->until[hint] = holds ? until : 0;
}

void hints_set(struct fills *fills, uint64_t hash, enum hint hint, bool holds)
{
    struct registry_shard *shard = registry_shard_of(fills, hash);
    pthread_mutex_lock(&shard->lock);
    hints_set_locked(shard, hash, hint, holds);
    pthread_mutex_unlock(&shard->lock);
}

unsigned hints_read(struct fills *fills, uint64_t hash)
{
    struct registry_shard *shard = registry_shard_of(fills, hash);
    pthread_mutex_lock(&shard->lock);
    unsigned bits = hints_read_locked(shard, hash);
    pthread_mutex_unlock(&shard->lock);
    return bits;
}

/* It displaces no other key's hints. */
static void write_refusal(struct registry_shard *shard, uint64_t hash, const char *reason)
{
    struct hints *slot = slot_of(shard, hash);
    if (slot->hash != hash && reason && !hints_read_locked(shard, slot->hash) &&
        slot->backoff.forgotten_at <= clock_steady())
        *slot = (struct hints){.hash = hash};
    if (slot->hash == hash) {
        slot->refusal = reason;
        slot->refused_at = loop_time();
    }
}

const char *hints_refusal(struct fills *fills, uint64_t hash, int64_t *age)
{
    struct registry_shard *shard = registry_shard_of(fills, hash);
    pthread_mutex_lock(&shard->lock);
    const struct hints *slot = slot_of(shard, hash);
    const char *reason = slot->hash == hash ? slot->refusal : NULL;
    *age = clock_steady() - slot->refused_at;
    pthread_mutex_unlock(&shard->lock);
    return reason;
}

bool fills_have_refused(struct fills *fills, uint64_t hash)
{
    return hints_refusal(fills, hash, &(int64_t){0}) != NULL;
}

/* ---- URLs that fail ---- */

static uint64_t sender_of(const struct request *request)
{
    const uint64_t personal = FIELD_BIT(COOKIE) | FIELD_BIT(AUTHORIZATION);
    uint64_t hash = 0;
    for (size_t i = 0; i < request->fields.count; i++) {
        const struct field *field = &request->fields.items[i];
        if (field_is_among(field, personal))
            hash = XXH3_64bits_withSeed(field->value.data, field->value.length, hash);
    }
    return hash;
}

struct backoff_request hints_describe_request(const struct request *request, unsigned hints)
{
    return (struct backoff_request){sender_of(request), hints >> HINT_ALONE & 1};
}

/* NULL if the key has not failed. */
struct backoff *hints_backoff_locked(struct registry_shard *shard, uint64_t hash)
{
    struct hints *slot = slot_of(shard, hash);
    return slot->hash == hash && slot->backoff.failures ? &slot->backoff : NULL;
}

static struct backoff *write_failure(struct registry_shard *shard, const struct fill *fill)
{
    struct hints *slot = slot_of(shard, fill->key.hash);
    if (slot->hash != fill->key.hash)
        *slot = (struct hints){.hash = fill->key.hash};
    backoff_note_failure(&slot->backoff, hints_describe_request(fill->request, fill->hints),
                         fill->failure, clock_steady());
    return &slot->backoff;
}

/* A reply that is stored has succeeded only once its body is whole. */
void hints_note_outcome(struct fill *fill)
{
    struct fill_outcome *outcome = &fill->outcome;
    struct registry_shard *shard = registry_shard_of(fill->fills, fill->key.hash);
    pthread_mutex_lock(&shard->lock);
    struct backoff *backoff = hints_backoff_locked(shard, fill->key.hash);
    if (fill->failure && outcome->not_stored) {
        backoff = write_failure(shard, fill);
        outcome->backoff = backoff_level(
            backoff, hints_describe_request(fill->request, fill->hints), clock_steady());
        outcome->failing_sender = backoff->sender;
        outcome->invites_waiting = true;
    } else if (backoff && outcome->not_stored && outcome->object) {
        *backoff = (struct backoff){0};
    } else if (backoff && fill->is_retry) {
        backoff_end_try(backoff, clock_steady());
    }
    if (fill->kind == FILL_OBJECT && outcome->retry == RETRY_NOT)
        write_refusal(shard, fill->key.hash, outcome->not_stored);
    pthread_mutex_unlock(&shard->lock);
}

void hints_note_cut(struct fill *fill)
{
    if (fill->kind == FILL_PASS || !fill->is_registered)
        return;
    struct registry_shard *shard = registry_shard_of(fill->fills, fill->key.hash);
    pthread_mutex_lock(&shard->lock);
    write_failure(shard, fill);
    pthread_mutex_unlock(&shard->lock);
}

/* A timeout is everyone's answer. A single other failure may have been the leader's own doing. */
bool fill_outcome_fails(const struct fill_outcome *outcome, const struct request *request)
{
    return (!outcome->object && outcome->status == 504) ||
           (outcome->backoff == BACKOFF_FAILING && outcome->retry == RETRY_NOT &&
            (!outcome->failing_sender || outcome->failing_sender == sender_of(request)));
}
