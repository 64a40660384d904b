#include "controller/api/server/greeting.h"

#include <gnutls/gnutls.h>

#include "common/protocol/pki.h"

/* RFC 8446, sections 4 and 5.1. No HTTP method starts with the byte of a handshake. */
enum {
    TLS_HANDSHAKE = 22,
    RECORD_HEAD = 5,
    MESSAGE_HEAD = 4,
    SERVER_NAME = 0,
    NAME_HEAD = 5, /* the list's length, and the one name's type and length */
    PROTOCOLS = 16
};

struct hello {
    bool has_fleet_name;
    bool has_only_http1;
};

size_t greeting_length(struct span first)
{
    const unsigned char *bytes = (const unsigned char *)first.data;
    if (bytes[0] != TLS_HANDSHAKE)
        return 1;
    size_t length = RECORD_HEAD + (first.length < RECORD_HEAD ? 0 : bytes[3] * 256U + bytes[4]);
    return length <= GREETING_LONGEST ? length : 1;
}

static int on_extension(void *context, unsigned type, const unsigned char *data, unsigned length)
{
    struct hello *hello = context;
    struct span value = {(const char *)data, length};
    if (type == SERVER_NAME && length > NAME_HEAD)
        hello->has_fleet_name = span_equal(span_skip(value, NAME_HEAD), SPAN(PKI_CONTROLLER_NAME));
    if (type == PROTOCOLS)
        hello->has_only_http1 = span_equal(value, SPAN("\0\x09\x08http/1.1"));
    return 0;
}

enum connection_kind greeting_kind(struct span first)
{
    if (first.data[0] != TLS_HANDSHAKE)
        return CONNECTION_PLAIN;
    size_t length = greeting_length(first);
    size_t heads = RECORD_HEAD + MESSAGE_HEAD;
    if (length <= heads || length > first.length)
        return CONNECTION_TLS;
    struct hello hello = {0};
    gnutls_datum_t message = {(unsigned char *)first.data + heads, (unsigned)(length - heads)};
    gnutls_ext_raw_parse(&hello, on_extension, &message, GNUTLS_EXT_RAW_FLAG_TLS_CLIENT_HELLO);
    return hello.has_fleet_name && hello.has_only_http1 ? CONNECTION_FLEET : CONNECTION_TLS;
}
