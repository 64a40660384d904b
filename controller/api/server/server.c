#include "controller/api/server/server.h"

#include <limits.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "controller/api/routes/health_routes.h"
#include "controller/api/routes/routes.h"
#include "controller/api/server/acceptor.h"
#include "controller/api/server/connections.h"
#include "controller/api/server/exchange.h"
#include "controller/api/server/loop.h"
#include "controller/api/server/own_certificate.h"
#include "controller/core/x509.h"

enum {
    /* For closing connections, the acceptor and the database; at most half of all. */
    SPARE_FILES = 1024,

    /* They share the handshakes of a fleet that returns all at once. */
    FLEET_LOOPS = 4,
    LOOPS = CONNECTION_FLEET + FLEET_LOOPS
};

struct server {
    struct acceptor *acceptor;
    struct connections *connections;
    struct loop *loops[LOOPS]; /* by kind, and then the fleet's others */
    size_t fleet_connections;  /* ever; the acceptor's own */
    struct entrance secure_entrance;
    struct entrance plain_entrance;
    struct body_room room;
};

static void add_name(struct words *names, const char *name)
{
    for (size_t i = 0; i < names->count; i++)
        if (strcmp(names->items[i], name) == 0)
            return;
    words_add(names, name);
}

static struct words list_names(const struct server_settings *settings)
{
    static const char *const always[] = {PKI_CONTROLLER_NAME, "localhost", "127.0.0.1", "::1"};
    struct words names = {0};
    for (size_t i = 0; i < COUNT_OF(always); i++)
        add_name(&names, always[i]);
    char host[HOST_NAME_MAX + 1] = "";
    struct error ignored;
    if (gethostname(host, sizeof host - 1) == 0 && x509_check_name(host, &ignored))
        add_name(&names, host);
    struct address_text listen = address_format_host(&settings->listen);
    if (!address_is_wildcard(&settings->listen))
        add_name(&names, listen.text);
    for (size_t i = 0; i < settings->tls_names.count; i++)
        add_name(&names, settings->tls_names.items[i]);
    return names;
}

static bool start_loops(struct server *server, struct error *error)
{
    for (size_t i = 0; i < LOOPS; i++) {
        enum connection_kind kind = MIN(i, CONNECTION_FLEET);
        struct loop_callbacks callbacks = {
            exchange_on_request, exchange_on_completed, exchange_on_unescape,
            kind == CONNECTION_PLAIN ? &server->plain_entrance : &server->secure_entrance};
        server->loops[i] = loop_start(kind, server->connections, callbacks, error);
        if (!server->loops[i])
            return false;
    }
    return true;
}

static void on_connection(void *context, int fd, const struct address *client,
                          enum connection_kind kind)
{
    struct server *server = context;
    if (connections_have_room(server->connections, client, kind)) {
        size_t turn = kind == CONNECTION_FLEET ? server->fleet_connections++ % FLEET_LOOPS : 0;
        loop_add(server->loops[kind + turn], fd, client);
        return;
    }
    close(fd);
    log_recurring("refused a connection from %s: %zu %s TLS are open, or files or memory are short",
                  address_format_host(client).text, connections_limit(kind),
                  kind == CONNECTION_PLAIN ? "without" : "with");
}

struct server *server_start(const struct server_settings *settings, int listener,
                            struct fleet *fleet, struct error *error)
{
    struct lanes *lanes = lanes_open(error);
    if (!lanes)
        return NULL;
    struct server *server = memory_allocate(sizeof *server);
    struct call_tally *tally = call_tally_create(routes);
    size_t files = files_raise_limit();
    *server = (struct server){
        .connections = connections_create(files - MIN(files / 2, SPARE_FILES)),
        .secure_entrance = {fleet, tally, &server->room, lanes, .loopback_only = false},
        .plain_entrance = {fleet, tally, &server->room, lanes,
                           .loopback_only = !settings->allow_plaintext},
    };
    if (own_certificate_open(fleet, list_names(settings), error) && start_loops(server, error))
        server->acceptor = acceptor_open(listener, files / 4, on_connection, server, error);
    if (server->acceptor)
        return server;
    server_stop(server);
    return NULL;
}

void server_stop(struct server *server)
{
    if (server->acceptor)
        acceptor_close(server->acceptor);
    server->secure_entrance.is_closing = true;
    server->plain_entrance.is_closing = true;
    for (size_t i = 0; i < LOOPS && server->loops[i]; i++)
        loop_stop(server->loops[i]);
    lanes_close(server->plain_entrance.lanes);
    connections_free(server->connections);
    free(server->plain_entrance.tally);
    own_certificate_close();
    free(server);
}
