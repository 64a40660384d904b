#include "surrogated/fill/part.h"

enum {
    MAX_LOOK_UPS = 4,
    MAX_WAITS = 2
};

void part_open(struct part *part, const struct request_context *context, struct object *parent,
               int64_t number, enum part_wish wish)
{
    *part = (struct part){.context = context, .parent = parent, .number = number, .wish = wish};
    part_make_key(&part->key, parent, number);
}

/* The parent is counted after each part, so that it is never the first of them to be evicted. */
static void count_request(const struct part *part, struct cache *cache)
{
    if (part->look_ups > 1 || !part->context->request->client.length || part->wish == PART_IF_HELD)
        return;
    cache_count_request(cache, part->key.hash, 0);
    cache_count_request(cache, part->parent->key.hash, object_variant_hash(part->parent));
}

static enum part_status look_up(struct part *part, struct cache *cache)
{
    const struct request_context *context = part->context;
    enum fill_opening opening = FILL_LOOK_AGAIN;
    bool shuns_disk = part->wish == PART_FETCHED;
    while (opening == FILL_LOOK_AGAIN) {
        if (!shuns_disk && cache_look_up(cache, &part->lookup, &part->key, context->request,
                                         context->wake) == CACHE_LOADING)
            return PART_WAIT;
        part->look_ups++;
        count_request(part, cache);
        if (part->lookup.object) {
            part->reader = &part->own_reader;
            part->size = part->lookup.object->size;
            body_reader_open(part->reader, part->lookup.object->body, context->wake);
            return PART_READY;
        }
        if (part->wish == PART_IF_HELD)
            return PART_MISSING;
        cache_flush_requests(cache);
        struct fill_order order = {
            .kind = part_is_compressed(part->number) ? FILL_COMPRESSION : FILL_SLICE,
            .sharing = shuns_disk    ? FILL_OWN
                       : part->waits ? FILL_ALONE
                                     : FILL_SHARED,
            .key = &part->key,
            .lookup = &part->lookup,
            .insists = shuns_disk || part->look_ups >= MAX_LOOK_UPS,
            .may_queue = !shuns_disk && part->waits < MAX_WAITS,
            .parent = part->parent,
            .number = part->number,
            .relays_only = shuns_disk || part->wish == PART_RELAYED,
        };
        opening = fill_handle_open(&part->handle, context, &order);
    }
    return opening == FILL_OPENED ? PART_WAIT : PART_MISSING;
}

static enum part_status take_outcome(struct part *part, const struct fill_outcome *outcome)
{
    part->outcome = outcome;
    if (!outcome->object || !kind_is_part(outcome->object->kind))
        return PART_MISSING;
    part->reader = &part->handle.reader;
    part->size = outcome->object->size;
    return PART_READY;
}

enum part_status part_poll(struct part *part, struct cache *cache)
{
    while (part->status == PART_WAIT) {
        if (!part->handle.fill)
            part->status = look_up(part, cache);
        const struct fill_outcome *outcome =
            part->handle.fill ? fill_handle_outcome(&part->handle) : NULL;
        if (!outcome)
            break;
        if (part->handle.is_leader || !outcome->not_stored ||
            fill_outcome_fails(outcome, part->context->request)) {
            part->status = take_outcome(part, outcome);
        } else {
            part->waits = outcome->invites_waiting ? part->waits + 1 : MAX_WAITS;
            fill_handle_close(&part->handle);
        }
    }
    return part->status;
}

void part_close(struct part *part)
{
    body_reader_close(&part->own_reader);
    fill_handle_close(&part->handle);
    cache_lookup_clear(&part->lookup);
    key_free(&part->key);
    *part = (struct part){0};
}
