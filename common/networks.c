#include "common/networks.h"

#include "common/memory.h"

static void map_to_v6(const struct address *address, uint8_t bytes[16])
{
    static const uint8_t mapped[12] = {[10] = 0xff, [11] = 0xff};
    if (address->any.sa_family == AF_INET6) {
        memcpy(bytes, &address->v6.sin6_addr, 16);
    } else {
        memcpy(bytes, mapped, sizeof mapped);
        memcpy(bytes + sizeof mapped, &address->v4.sin_addr, 4);
    }
}

bool networks_add(struct networks *networks, struct span text, struct error *error)
{
    if (networks->count == COUNT_OF(networks->items))
        return FAIL(error, "takes %zu networks at most", COUNT_OF(networks->items));
    struct span length = text;
    struct span host = span_cut(&length, '/');
    struct address address;
    bool valid = address_parse_host(host, &address);
    int64_t most = valid && address.any.sa_family == AF_INET6 ? 128 : 32;
    int64_t bits = most;
    if (!valid || (host.length < text.length && (!span_to_number(length, &bits) || bits > most)))
        return FAIL(error, "\"%.*s\" is not a network, such as 10.0.0.0/8 or ::1", SPAN_ARGS(text));
    struct network *network = &networks->items[networks->count++];
    map_to_v6(&address, network->bytes);
    network->bits = (uint8_t)(bits + 128 - most);
    return true;
}

bool networks_contain(const struct networks *networks, const struct address *address)
{
    uint8_t bytes[16];
    map_to_v6(address, bytes);
    for (size_t i = 0; i < networks->count; i++) {
        const struct network *network = &networks->items[i];
        size_t whole = network->bits / 8;
        int rest = network->bits % 8;
        if (memcmp(bytes, network->bytes, whole) == 0 &&
            (rest == 0 || (bytes[whole] ^ network->bytes[whole]) >> (8 - rest) == 0))
            return true;
    }
    return false;
}
