#include "common/site/allowance.h"

#include "common/base/memory.h"

// clang-format off
#define V4(a, b, c, bits) {{[10] = 0xff, 0xff, a, b, c}, NETWORK_V4_OFFSET + (bits)}

static const struct network global_unicast = {{0x20}, 3};

/* The special-purpose blocks (RFC 6890), multicast, and the IPv6 blocks that embed IPv4. */
static const struct network reserved[] = {
    V4(0, 0, 0, 8),      V4(10, 0, 0, 8),      V4(100, 64, 0, 10),  V4(127, 0, 0, 8),
    V4(169, 254, 0, 16), V4(172, 16, 0, 12),   V4(192, 0, 0, 24),   V4(192, 0, 2, 24),
    V4(192, 88, 99, 24), V4(192, 168, 0, 16),  V4(198, 18, 0, 15),  V4(198, 51, 100, 24),
    V4(203, 0, 113, 24), V4(224, 0, 0, 3),
    {{0x20, 0x01}, 23},  {{0x20, 0x01, 0x0d, 0xb8}, 32},  {{0x20, 0x02}, 16},  {{0x3f, 0xff}, 20},
};
// clang-format on

static bool is_public(const struct network *host)
{
    for (size_t i = 0; i < COUNT_OF(reserved); i++)
        if (network_contains(&reserved[i], host))
            return false;
    return network_is_v4(host) || network_contains(&global_unicast, host);
}

static bool is_label(struct span label)
{
    for (size_t i = 0; i < label.length; i++)
        if (!label.data[i] ||
            !strchr("abcdefghijklmnopqrstuvwxyz0123456789-_", ascii_lower(label.data[i])))
            return false;
    return label.length > 0;
}

/* No top-level domain starts with a digit, and each spelling of an IPv4 address ends so. */
bool allowance_is_name(struct span text)
{
    struct span rest = span_skip(text, span_starts_with(text, SPAN("*.")) ? 2 : 0);
    if (!rest.length || rest.length > 253 || rest.data[rest.length - 1] == '.')
        return false;
    struct span label;
    do {
        label = span_cut(&rest, '.');
        if (!is_label(label))
            return false;
    } while (rest.length);
    return label.data[0] < '0' || label.data[0] > '9';
}

/* Takes a final ":PORT" off the text. An IPv6 network has one only after brackets. */
static bool cut_port(struct span *text, int *port)
{
    struct span host = authority_host(*text);
    struct span rest = span_skip(*text, host.length);
    bool has_brackets = span_starts_with(host, SPAN("[")) && host.data[host.length - 1] == ']';
    if (!has_brackets && rest.length && memchr(rest.data + 1, ':', rest.length - 1))
        return true;
    *text = has_brackets ? (struct span){host.data + 1, host.length - 2} : host;
    int64_t number = 0;
    if (rest.length && (rest.data[0] != ':' || !span_to_number(span_skip(rest, 1), &number) ||
                        number < 1 || number > UINT16_MAX))
        return false;
    *port = (int)number;
    return !has_brackets || memchr(text->data, ':', text->length);
}

static bool read_place(struct span text, struct allowance *allowance)
{
    if (span_equal_nocase(text, SPAN("public"))) {
        allowance->kind = ALLOWANCE_PUBLIC;
        return true;
    }
    if (network_parse(text, &allowance->network, &(struct error){0})) {
        allowance->kind = ALLOWANCE_NETWORK;
        return true;
    }
    allowance->kind = ALLOWANCE_NAME;
    allowance->name = text;
    return allowance_is_name(text);
}

bool allowance_parse(struct span text, struct allowance *allowance, struct error *error)
{
    *allowance = (struct allowance){0};
    struct span place = text;
    return (cut_port(&place, &allowance->port) && read_place(place, allowance)) ||
           FAIL(error,
                "\"%.*s\" must be public, a network or a host name, with a port if need be, as in "
                "public:443, 10.0.0.0/8, [2001:db8::/32]:80 or *.shop.example",
                SPAN_ARGS(text));
}

bool allowance_has_port(const struct allowance *allowance, int port)
{
    return !allowance->port || allowance->port == port;
}

bool allowance_covers(const struct allowance *allowance, const struct address *address)
{
    struct network host = network_of(address);
    if (allowance->kind == ALLOWANCE_NAME || !allowance_has_port(allowance, address_port(address)))
        return false;
    if (allowance->kind == ALLOWANCE_PUBLIC)
        return is_public(&host);
    return network_is_v4(&allowance->network) == network_is_v4(&host) &&
           network_contains(&allowance->network, &host);
}
