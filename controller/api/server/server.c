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
#include "controller/api/server/own_certificate.h"
#include "controller/core/x509.h"

#define TLS_PRIORITIES "NORMAL:-VERS-ALL:+VERS-TLS1.3:+VERS-TLS1.2"

enum {
    STILL_CLOSING =
        512, /* connections that have been shut down, and whose threads have yet to end */
    SPARE_FILES = 1024, /* for those, the acceptor and the database; at most half of all */
    IDLE_SECONDS = 60,
    HEAD_MEMORY = 128 * 1024, /* the longest path, escaped, fits in a query */
    THREAD_STACK = 1024 * 1024,
};

/* A daemon of libmicrohttpd speaks either TLS or plain HTTP, so there are two. */
struct server {
    struct acceptor *acceptor;
    struct connections *connections;
    struct MHD_Daemon *secure;
    struct MHD_Daemon *plain;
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

/* libmicrohttpd closes the socket only after it has told of the connection's end. */
static void track_connection(void *context, struct MHD_Connection *connection, void **slot,
                             enum MHD_ConnectionNotificationCode event)
{
    struct connections *connections = context;
    if (event == MHD_CONNECTION_NOTIFY_CLOSED) {
        connections_remove(connections, *slot);
        return;
    }
    int fd = MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
    struct address client = exchange_client_of(connection);
    bool secure = MHD_get_connection_info(connection, MHD_CONNECTION_INFO_GNUTLS_SESSION) != NULL;
    *slot = connections_add(connections, fd, &client, secure);
}

static struct MHD_Daemon *start_daemon(const struct server *server, struct entrance *entrance,
                                       bool secure)
{
    struct MHD_OptionItem options[] = {
        {MHD_OPTION_CONNECTION_LIMIT, CONNECTIONS_OF_A_KIND + STILL_CLOSING, NULL},
        {MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS, NULL},
        {MHD_OPTION_CONNECTION_MEMORY_LIMIT, HEAD_MEMORY, NULL},
        {MHD_OPTION_THREAD_STACK_SIZE, THREAD_STACK, NULL},
        {secure ? MHD_OPTION_HTTPS_CERT_CALLBACK : MHD_OPTION_END, 0, own_certificate_choose},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, TLS_PRIORITIES},
        {MHD_OPTION_END, 0, NULL},
    };
    unsigned flags = MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_THREAD_PER_CONNECTION | MHD_USE_ITC |
                     MHD_USE_NO_LISTEN_SOCKET | (secure ? MHD_USE_TLS : 0);
    return MHD_start_daemon(flags, 0, NULL, NULL, exchange_on_request, entrance,
                            MHD_OPTION_NOTIFY_COMPLETED, exchange_on_completed, NULL,
                            MHD_OPTION_NOTIFY_CONNECTION, track_connection, server->connections,
                            MHD_OPTION_UNESCAPE_CALLBACK, exchange_on_unescape, NULL,
                            MHD_OPTION_ARRAY, options, MHD_OPTION_END);
}

static bool start_daemons(struct server *server, struct error *error)
{
    server->plain = start_daemon(server, &server->plain_entrance, false);
    if (!server->plain)
        return FAIL(error, "cannot start the HTTP server");
    server->secure = start_daemon(server, &server->secure_entrance, true);
    return server->secure || FAIL(error, "cannot start the TLS server; libmicrohttpd needs GnuTLS");
}

/* A daemon that is full closes the descriptor itself. */
static void on_connection(void *context, int fd, const struct address *client, bool secure)
{
    const struct server *server = context;
    bool has_room = connections_have_room(server->connections, client, secure);
    if (!has_room)
        close(fd);
    if (!has_room || MHD_add_connection(secure ? server->secure : server->plain, fd, &client->any,
                                        client->length) == MHD_NO)
        log_recurring(
            "refused a connection from %s: %d %s TLS are open, or files or memory are short",
            address_format_host(client).text, CONNECTIONS_OF_A_KIND, secure ? "with" : "without");
}

struct server *server_start(struct server_settings *settings, struct fleet *fleet,
                            struct error *error)
{
    struct server *server = memory_allocate(sizeof *server);
    struct call_tally *tally = call_tally_create(routes);
    size_t files = files_raise_limit();
    *server = (struct server){
        .connections = connections_create(files - MIN(files / 2, SPARE_FILES)),
        .secure_entrance = {fleet, tally, &server->room, .loopback_only = false},
        .plain_entrance = {fleet, tally, &server->room,
                           .loopback_only = !settings->allow_plaintext},
    };
    if (own_certificate_open(fleet, list_names(settings), error) && start_daemons(server, error))
        server->acceptor =
            acceptor_open(&settings->listen, files / 4, on_connection, server, error);
    if (server->acceptor)
        return server;
    server_stop(server);
    return NULL;
}

void server_stop(struct server *server)
{
    if (server->acceptor)
        acceptor_close(server->acceptor);
    if (server->secure)
        MHD_stop_daemon(server->secure);
    if (server->plain)
        MHD_stop_daemon(server->plain);
    connections_free(server->connections);
    free(server->plain_entrance.tally);
    own_certificate_close();
    free(server);
}
