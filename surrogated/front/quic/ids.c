/* Connection IDs: whose they are, and which connection each leads to. */
#include "surrogated/front/quic/endpoint.h"

#include <xxhash.h>

#include "common/protocol/secret.h"

struct id_entry {
    struct table_link in_table;
    struct list_link link;
    struct quic_connection *quic;
    ngtcp2_cid id;
};

/* The kernel's program in surrogated/front/ports.c reckons the same. */
size_t quic_id_owner(const uint8_t *id, size_t length, size_t worker_count)
{
    return length ? id[0] % worker_count : 0;
}

/* The first byte is any of those that name this worker, so that it tells an observer little. */
ngtcp2_cid quic_id_make(const struct quic_endpoint *endpoint)
{
    ngtcp2_cid id = {.datalen = QUIC_ID_LENGTH};
    secret_fill(id.data, id.datalen);
    size_t choices = (UINT8_MAX + 1) / endpoint->count;
    id.data[0] = (uint8_t)(id.data[0] % choices * endpoint->count + loop_index());
    return id;
}

bool quic_id_reset_token(const struct quic_endpoint *endpoint, const ngtcp2_cid *id,
                         uint8_t token[NGTCP2_STATELESS_RESET_TOKENLEN])
{
    return ngtcp2_crypto_generate_stateless_reset_token(token, endpoint->keys.lasting,
                                                        sizeof endpoint->keys.lasting, id) == 0;
}

void quic_id_add(struct quic_connection *quic, const ngtcp2_cid *id)
{
    struct quic_endpoint *endpoint = quic->socket->endpoint;
    struct id_entry *entry = memory_allocate(sizeof *entry);
    *entry = (struct id_entry){.quic = quic, .id = *id};
    list_append(&quic->ids, &entry->link);
    table_insert(&endpoint->ids, &entry->in_table,
                 XXH3_64bits_withSeed(id->data, id->datalen, endpoint->seed));
}

void quic_id_remove(struct quic_connection *quic, const ngtcp2_cid *id)
{
    list_each (link, &quic->ids) {
        struct id_entry *entry = CONTAINER_OF(link, struct id_entry, link);
        if (id && !ngtcp2_cid_eq(&entry->id, id))
            continue;
        list_remove(&quic->ids, link);
        table_remove(&quic->socket->endpoint->ids, &entry->in_table);
        free(entry);
    }
}

struct quic_connection *quic_id_find(const struct quic_endpoint *endpoint, const uint8_t *id,
                                     size_t length)
{
    uint64_t hash = XXH3_64bits_withSeed(id, length, endpoint->seed);
    for (struct table_link *link = table_find(&endpoint->ids, hash); link;
         link = table_find_next(link)) {
        const struct id_entry *entry = CONTAINER_OF(link, struct id_entry, in_table);
        if (entry->id.datalen == length && memcmp(entry->id.data, id, length) == 0)
            return entry->quic;
    }
    return NULL;
}
