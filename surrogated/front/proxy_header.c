#include "surrogated/front/proxy_header.h"

#include <stdint.h>

#define TEXT_MARK SPAN("PROXY ")
#define BINARY_MARK SPAN("\r\n\r\n\0\r\nQUIT\n")

enum {
    LONGEST_LINE = 107,
    BINARY_HEAD = 16,
    COMMAND_LOCAL = 0x20,
    COMMAND_PROXY = 0x21,
    TCP_OVER_IPV4 = 0x11,
    TCP_OVER_IPV6 = 0x21,
};

static bool is_port(struct span text)
{
    int64_t port;
    return span_to_number(text, &port) && port <= UINT16_MAX;
}

static enum proxy_status read_text(struct span input, struct address *client, size_t *length)
{
    const char *end =
        memmem(input.data, input.length < LONGEST_LINE ? input.length : LONGEST_LINE, "\r\n", 2);
    if (!end)
        return input.length < LONGEST_LINE ? PROXY_INCOMPLETE : PROXY_INVALID;
    *length = (size_t)(end - input.data) + 2;
    struct span rest = span_skip((struct span){input.data, *length - 2}, TEXT_MARK.length);
    struct span protocol = span_cut(&rest, ' ');
    if (span_equal(protocol, SPAN("UNKNOWN")))
        return PROXY_READ;
    int family = span_equal(protocol, SPAN("TCP4"))   ? AF_INET
                 : span_equal(protocol, SPAN("TCP6")) ? AF_INET6
                                                      : AF_UNSPEC;
    struct address source;
    struct address destination;
    if (!address_parse_host(span_cut(&rest, ' '), &source) || source.any.sa_family != family ||
        !address_parse_host(span_cut(&rest, ' '), &destination) || !is_port(span_cut(&rest, ' ')) ||
        !is_port(rest))
        return PROXY_INVALID;
    *client = source;
    return PROXY_READ;
}

/* What follows the addresses is skipped. */
static enum proxy_status read_binary(struct span input, struct address *client, size_t *length)
{
    if (input.length < BINARY_HEAD)
        return PROXY_INCOMPLETE;
    const uint8_t *bytes = (const uint8_t *)input.data;
    uint8_t command = bytes[12];
    uint8_t transport = bytes[13];
    size_t rest = (size_t)bytes[14] << 8 | bytes[15];
    size_t needed = transport == TCP_OVER_IPV4 ? 12 : transport == TCP_OVER_IPV6 ? 36 : 0;
    if (command != COMMAND_LOCAL && (command != COMMAND_PROXY || rest < needed))
        return PROXY_INVALID;
    *length = BINARY_HEAD + rest;
    if (input.length < *length)
        return PROXY_INCOMPLETE;
    if (command == COMMAND_PROXY && transport == TCP_OVER_IPV4) {
        *client = (struct address){.v4.sin_family = AF_INET, .length = sizeof client->v4};
        memcpy(&client->v4.sin_addr, bytes + BINARY_HEAD, sizeof client->v4.sin_addr);
    } else if (command == COMMAND_PROXY && transport == TCP_OVER_IPV6) {
        *client = (struct address){.v6.sin6_family = AF_INET6, .length = sizeof client->v6};
        memcpy(&client->v6.sin6_addr, bytes + BINARY_HEAD, sizeof client->v6.sin6_addr);
    }
    return PROXY_READ;
}

enum proxy_status proxy_header_read(struct span input, struct address *client, size_t *length)
{
    if (span_starts_with(input, TEXT_MARK))
        return read_text(input, client, length);
    if (span_starts_with(input, BINARY_MARK))
        return read_binary(input, client, length);
    return span_starts_with(TEXT_MARK, input) || span_starts_with(BINARY_MARK, input)
               ? PROXY_INCOMPLETE
               : PROXY_INVALID;
}
