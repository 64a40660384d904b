/* What all fills share, and each loop's part of it. */
#include "surrogated/fill/fill_private.h"

#include <stdlib.h>

enum {
    COMPRESSORS = 2
};

struct fills *fills_create(const struct fills_options *options)
{
    struct fills *fills =
        memory_resident(sizeof *fills + options->loop_count * sizeof *fills->loops);
    fills->options = *options;
    fills->upstream = (struct transfers_options){
        options->resolver, public_trust_create(options->origin_ca), options->keyring};
    fills->compressors = pool_start("compress", COMPRESSORS);
    for (size_t i = 0; i < REGISTRY_SHARDS; i++)
        pthread_mutex_init(&fills->shards[i].lock, NULL);
    return fills;
}

void fills_free(struct fills *fills)
{
    for (size_t i = 0; i < REGISTRY_SHARDS; i++) {
        assert(fills->shards[i].fills.count == 0);
        table_free(&fills->shards[i].fills, NULL);
        pthread_mutex_destroy(&fills->shards[i].lock);
    }
    pool_stop(fills->compressors);
    public_trust_free(fills->upstream.public_trust);
    free(fills);
}

void fills_enter(struct fills *fills)
{
    fills->loops[loop_index()].transfers = transfers_create(&fills->upstream);
}

void fills_leave(struct fills *fills)
{
    struct fills_of_loop *own = &fills->loops[loop_index()];
    list_each (link, &own->running)
        fetch_abort(CONTAINER_OF(link, struct fill, running));
    standby_cancel_all(fills);
    transfers_free(own->transfers);
}

void fills_shed(struct fills *fills)
{
    list_each (link, &fills->loops[loop_index()].running) {
        struct fill *fill = CONTAINER_OF(link, struct fill, running);
        if (budget_is_over(fill->payer) && !body_has_readers(fill->body))
            fetch_abort(fill);
    }
}

struct transfers *fills_transfers(struct fills *fills)
{
    return fills->loops[loop_index()].transfers;
}
