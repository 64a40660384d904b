/* Transfers to peers, which are known by the keys in their certificates. */
#include "surrogated/upstream/transfer_private.h"

#include <stdio.h>

/* What the peer's certificate must name. */
struct member_name {
    char text[sizeof(struct pki_key_id) + sizeof PKI_MEMBER_SUFFIX];
};

static struct member_name name_of(const struct peer_contact *peer)
{
    struct member_name name;
    snprintf(name.text, sizeof name.text, "%s" PKI_MEMBER_SUFFIX, peer->key_id.text);
    return name;
}

struct transfer *transfer_start_to_peer(struct transfers *transfers, struct transfer_order *order,
                                        const struct peer_contact *peer,
                                        const struct transfer_handler *handler, void *context)
{
    struct member_name name = name_of(peer);
    struct credentials *own = keyring_take(transfers->options.keyring);
    assert(own); /* It has no peers until it has joined. */
    order->server = &peer->url;
    order->trust = &(struct transfer_trust){name.text, own->client, .is_peer = true};
    struct transfer *transfer = transfer_start(transfers, order, handler, context);
    order->trust = NULL;
    credentials_release(own);
    return transfer;
}

/* What the pool knows a peer's connections by. It must not move, and holds `own`. */
struct peer_endpoint {
    struct host_addresses addresses;
    struct member_name name;
    struct credentials *own;
    struct upstream_tls tls;
};

static void describe(struct peer_endpoint *endpoint, struct transfers *transfers,
                     const struct peer_contact *peer)
{
    endpoint->addresses = (struct host_addresses){.count = 1};
    if (!server_url_address(&peer->url, &endpoint->addresses.items[0]))
        endpoint->addresses =
            resolver_recall(transfers->options.resolver, peer->url.host, peer->url.port);
    endpoint->name = name_of(peer);
    endpoint->own = keyring_take(transfers->options.keyring);
    endpoint->tls = (struct upstream_tls){endpoint->name.text, endpoint->own->client, true};
}

int64_t transfers_idle_time(struct transfers *transfers, const struct peer_contact *peer,
                            size_t rank)
{
    struct peer_endpoint endpoint;
    describe(&endpoint, transfers, peer);
    int64_t time = upstream_idle_time(transfers->pool, &endpoint.addresses, endpoint.tls, rank);
    credentials_release(endpoint.own);
    return time;
}

size_t transfers_count_wide(struct transfers *transfers, const struct peer_contact *peer,
                            int64_t width)
{
    struct peer_endpoint endpoint;
    describe(&endpoint, transfers, peer);
    size_t count = upstream_count_wide(transfers->pool, &endpoint.addresses, endpoint.tls, width);
    credentials_release(endpoint.own);
    return count;
}
