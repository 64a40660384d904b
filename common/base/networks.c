#include "common/base/networks.h"

#include <arpa/inet.h>
#include <stdio.h>

#include "common/base/memory.h"

static const struct network all_v4 = {{[10] = 0xff, [11] = 0xff}, NETWORK_V4_OFFSET};

bool network_parse(struct span text, struct network *network, struct error *error)
{
    struct span length = text;
    struct span host = span_cut(&length, '/');
    struct address address;
    bool valid = address_parse_host(host, &address);
    int64_t most = valid && address.any.sa_family == AF_INET6 ? 128 : 32;
    int64_t bits = most;
    if (!valid || (host.length < text.length && (!span_to_number(length, &bits) || bits > most)))
        return FAIL(error, "\"%.*s\" is not a network, such as 10.0.0.0/8 or ::1", SPAN_ARGS(text));
    *network = network_of(&address);
    network->bits = (uint8_t)(bits + NETWORK_BITS - most);
    return true;
}

struct network network_of(const struct address *address)
{
    struct network network = all_v4;
    network.bits = NETWORK_BITS;
    if (address->any.sa_family == AF_INET6)
        memcpy(network.bytes, &address->v6.sin6_addr, 16);
    else
        memcpy(network.bytes + NETWORK_V4_OFFSET / 8, &address->v4.sin_addr, 4);
    return network;
}

struct network network_cut(const struct network *network, int bits)
{
    struct network cut = {.bits = (uint8_t)bits};
    memcpy(cut.bytes, network->bytes, (size_t)bits / 8);
    if (bits % 8)
        cut.bytes[bits / 8] = (uint8_t)(network->bytes[bits / 8] & (0xff00 >> bits % 8));
    return cut;
}

bool network_is_v4(const struct network *network)
{
    return network_contains(&all_v4, network);
}

bool network_contains(const struct network *outer, const struct network *inner)
{
    return outer->bits <= inner->bits && network_common_bits(outer, inner) >= outer->bits;
}

int network_common_bits(const struct network *a, const struct network *b)
{
    for (int i = 0; i < NETWORK_BITS / 8; i++)
        if (a->bytes[i] != b->bytes[i])
            return 8 * i + __builtin_clz((uint32_t)(a->bytes[i] ^ b->bytes[i]) << 24);
    return NETWORK_BITS;
}

struct address_text network_format(const struct network *network)
{
    int offset = network_is_v4(network) ? NETWORK_V4_OFFSET : 0;
    char host[INET6_ADDRSTRLEN] = "";
    inet_ntop(offset ? AF_INET : AF_INET6, network->bytes + offset / 8, host, sizeof host);
    struct address_text result;
    snprintf(result.text, sizeof result.text, "%s/%d", host, network->bits - offset);
    return result;
}

bool networks_add(struct networks *networks, struct span text, struct error *error)
{
    if (networks->count == COUNT_OF(networks->items))
        return FAIL(error, "takes %zu networks at most", COUNT_OF(networks->items));
    if (!network_parse(text, &networks->items[networks->count], error))
        return false;
    networks->count++;
    return true;
}

bool networks_contain(const struct networks *networks, const struct address *address)
{
    struct network host = network_of(address);
    for (size_t i = 0; i < networks->count; i++)
        if (network_contains(&networks->items[i], &host))
            return true;
    return false;
}
