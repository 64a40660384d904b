/* For a build without HTTP/3. The settings refuse --listen-quic, so no socket is ever opened. */
#include "surrogated/front/quic/quic.h"

#include <stdlib.h>

bool quic_check_build(struct error *error)
{
    return FAIL(error,
                "this build has no HTTP/3. Build it again with ngtcp2 1.11 and nghttp3 1.8 or "
                "later, which Debian 13 and bookworm-backports have");
}

struct quic_endpoint *quic_endpoints_create(size_t count)
{
    (void)count;
    return NULL;
}

void quic_endpoints_free(struct quic_endpoint *all)
{
    (void)all;
}

void quic_enter(struct quic_endpoint *all, struct connections *connections, struct task *make_room)
{
    (void)all, (void)connections, (void)make_room;
}

void quic_set_keys(struct quic_endpoint *all, const struct quic_keys *keys)
{
    (void)all, (void)keys;
}

void quic_leave(struct quic_endpoint *all)
{
    (void)all;
}

struct quic_socket *quic_socket_open(struct quic_endpoint *all, int fd, bool is_inherited)
{
    (void)all, (void)fd, (void)is_inherited;
    abort();
}

void quic_socket_retire(struct quic_socket *socket, bool is_retired)
{
    (void)socket, (void)is_retired;
    abort();
}

bool quic_socket_is_used(const struct quic_socket *socket)
{
    (void)socket;
    abort();
}

void quic_socket_close(struct quic_socket *socket)
{
    (void)socket;
    abort();
}
