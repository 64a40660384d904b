/* Socket addresses and the URLs of servers, as settings give them. Nothing here asks DNS. */
#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include "common/base/error.h"
#include "common/base/span.h"

struct address {
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    };
    socklen_t length; /* 0: not set */
};

struct address_text {
    char text[64];
};

/* "127.0.0.1:80", "[::1]:80", "localhost:80", or ":80" for every IPv4 address. */
bool address_parse(const char *text, struct address *address, struct error *error);

/* An address to connect to: "127.0.0.1:53" or "[::1]:53", or either without its port. */
bool address_parse_server(const char *text, int default_port, struct address *address,
                          struct error *error);

/* "127.0.0.1" or "::1", with no port. */
bool address_parse_host(struct span text, struct address *address);
bool address_equal(const struct address *a, const struct address *b);
int address_port(const struct address *address);

/* A socket that takes both families shows an IPv4 client as ::ffff:a.b.c.d. */
void address_unmap(struct address *address);
void address_set_port(struct address *address, int port);
struct address_text address_format(const struct address *address);
struct address_text address_format_host(const struct address *address);
bool address_is_loopback(const struct address *address);
bool address_is_wildcard(const struct address *address);

/* A server: "http://" or "https://", a host, an optional port, and nothing else. */
struct server_url {
    char text[288]; /* in lower case, without a default port or a final slash */
    char host[256]; /* an IPv6 address keeps its brackets */
    int port;
    bool secure;
};

bool server_url_parse(const char *text, struct server_url *url, struct error *error);

enum {
    SERVER_LIST_MAX = 8
};

struct server_list {
    struct server_url items[SERVER_LIST_MAX];
    size_t count;
};

/* Adds the URLs in `text`, which commas or spaces separate. One that it has already moves last. */
bool server_list_add(struct server_list *list, const char *text, struct error *error);

static inline const struct server_url *server_list_last(const struct server_list *list)
{
    return &list->items[list->count - 1];
}

/* What Host says of it: "example.com:8080". */
struct span server_url_authority(const struct server_url *url);

/* "example.com" of "example.com:8080", and "[::1]" of "[::1]:80". */
struct span authority_host(struct span authority);

/* False if the host is a name. */
bool server_url_address(const struct server_url *url, struct address *address);
bool server_url_is_loopback(const struct server_url *url);
