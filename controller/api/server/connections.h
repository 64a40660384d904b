/*
 * Shares the server's connections among its clients' addresses. One address may have all of them
 * while no other wants one, since many surrogates can be behind it. When none is left, a newcomer
 * takes a connection from the address that has most. Any thread may call these.
 */
#pragma once

#include "common/base/address.h"
#include "controller/api/server/greeting.h"

struct connections;
struct connection;

/* `most` is for all kinds together. */
struct connections *connections_create(size_t most);
void connections_free(struct connections *connections);

/* How many of one kind there may be. */
size_t connections_limit(enum connection_kind kind);

/* Whether connections_add would keep a connection of this client. */
bool connections_have_room(struct connections *connections, const struct address *client,
                           enum connection_kind kind);

/*
 * It may shut down this socket or another, and closes none. The descriptor must stay open until
 * the result has been given to connections_remove.
 */
struct connection *connections_add(struct connections *connections, int fd,
                                   const struct address *client, enum connection_kind kind);
void connections_remove(struct connections *connections, struct connection *connection);

/* Equal for the addresses that count as one client: an IPv4 address, or an IPv6 /64. */
uint64_t connections_client_key(const struct address *client);
