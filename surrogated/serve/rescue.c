/*
 * Finishes a reply whose body cannot be read from the disk after all. The rest is fetched as slices
 * of a stand-in that has none of its own, so it is of the same version or it does not come.
 */
#include "surrogated/serve/exchange_private.h"

#include "common/base/log.h"

/* A peer turns to the origin by itself. Nobody else has the bytes of a stored compressed form. */
static bool may_fetch_rest(const struct exchange *exchange)
{
    const struct object *object = exchange->object;
    return exchange->info.port == PORT_CLIENT &&
           !exchange->context.request->cache_control.only_if_cached &&
           !respond_sends_stored_form(exchange) && object->head->status == 200 &&
           object_length(object) != BODY_UNKNOWN_SIZE &&
           request_is(exchange->context.request, "GET");
}

/* NULL if the object has no strong validator. */
static struct object *make_stand_in(const struct object *object)
{
    struct object *stand_in = object_with_body(object, body_of_bytes(SPAN("")));
    stand_in->kind = OBJECT_SLICED;
    stand_in->offset = 0;
    stand_in->whole_size = object_length(object);
    stand_in->version = slices_version(object, object->head, stand_in->whole_size, clock_wall());
    if (slices_can_combine(stand_in->version))
        return stand_in;
    object_release(stand_in);
    return NULL;
}

bool exchange_rescue(struct exchange *exchange)
{
    struct cache *cache = exchange->service->cache;
    cache_discard(cache, exchange->object);
    assert(!exchange->stand_in);
    exchange->stand_in = may_fetch_rest(exchange) ? make_stand_in(exchange->object) : NULL;
    bool goes_on = exchange->stand_in != NULL;
    log_recurring("a stored body cannot be read, so it is dropped and %s",
                  goes_on ? "the rest of its reply is fetched" : "its reply is broken off");
    if (!goes_on)
        return false;
    slices_close(exchange->slices);
    body_reader_close(exchange->reader);
    struct range rest = exchange->selection.range;
    rest.start += exchange->taken;
    exchange->slices =
        slices_open(&exchange->context, cache, exchange->stand_in, rest, PART_FETCHED);
    return true;
}
