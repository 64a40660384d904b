#include "surrogated/upstream/trust.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <pthread.h>
#include <stdlib.h>

#include "common/base/address.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/protocol/pki.h"
#include "surrogated/peers/credentials.h"

struct public_trust {
    const char *file;
    pthread_mutex_t lock; /* for making the context */
    SSL_CTX *_Atomic context;
};

/* Whatever certificate it is given is an anchor, whether or not that signs itself. */
static SSL_CTX *make_context(void)
{
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    if (!context)
        return NULL;
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_COMPRESSION);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), X509_V_FLAG_PARTIAL_CHAIN);
    credentials_use_wall_clock(context);
    return context;
}

static SSL_CTX *read_authorities(const char *file, struct error *error)
{
    SSL_CTX *context = make_context();
    if (context && (file ? SSL_CTX_load_verify_file(context, file)
                         : SSL_CTX_set_default_verify_paths(context)) == 1)
        return context;
    pki_fail(error, "no certificate authority can be read");
    error_prefix(error, "%s", file ? file : "the system's certificates");
    SSL_CTX_free(context);
    return NULL;
}

bool public_trust_check_file(const char *file, struct error *error)
{
    SSL_CTX *trial = read_authorities(file, error);
    SSL_CTX_free(trial);
    return trial != NULL;
}

struct public_trust *public_trust_create(const char *file)
{
    struct public_trust *trust = memory_zeroed(1, sizeof *trust);
    trust->file = file;
    pthread_mutex_init(&trust->lock, NULL);
    return trust;
}

void public_trust_free(struct public_trust *trust)
{
    SSL_CTX_free(trust->context);
    pthread_mutex_destroy(&trust->lock);
    free(trust);
}

SSL_CTX *public_trust_context(struct public_trust *trust)
{
    SSL_CTX *context = trust->context;
    if (context)
        return context;
    struct error error;
    pthread_mutex_lock(&trust->lock);
    context = trust->context;
    if (!context)
        trust->context = context = read_authorities(trust->file, &error);
    if (!context)
        log_recurring("%s", error.message);
    pthread_mutex_unlock(&trust->lock);
    return context;
}

SSL_CTX *trust_only(const char *authorities)
{
    SSL_CTX *context = make_context();
    if (context && !authorities) {
        SSL_CTX_set_verify(context, SSL_VERIFY_NONE, NULL);
    } else if (context && !credentials_trust(context, authorities)) {
        SSL_CTX_free(context);
        context = NULL;
    }
    return context;
}

/* An address is never sent as the server's name (RFC 6066 section 3), nor is a final dot. */
static bool require_name(SSL *ssl, struct span name)
{
    if (span_starts_with(name, SPAN("[")))
        name = (struct span){name.data + 1, name.length - 2};
    name.length -= name.length > 1 && name.data[name.length - 1] == '.';
    char *text = span_copy(name);
    X509_VERIFY_PARAM *wanted = SSL_get0_param(ssl);
    X509_VERIFY_PARAM_set_hostflags(wanted, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    bool is_set = address_parse_host(name, &(struct address){0})
                      ? X509_VERIFY_PARAM_set1_ip_asc(wanted, text) == 1
                      : name.length && X509_VERIFY_PARAM_set1_host(wanted, text, 0) == 1 &&
                            SSL_set_tlsext_host_name(ssl, text) == 1;
    free(text);
    return is_set;
}

SSL *trust_connection(SSL_CTX *context, const char *name)
{
    static const unsigned char protocols[] = "\x08http/1.1";
    SSL *ssl = context ? SSL_new(context) : NULL;
    if (!ssl || !require_name(ssl, span_of(name)) ||
        SSL_set_alpn_protos(ssl, protocols, sizeof protocols - 1) != 0) {
        SSL_free(ssl);
        ERR_clear_error();
        return NULL;
    }
    SSL_set_mode(ssl, SSL_MODE_RELEASE_BUFFERS);
    SSL_set_connect_state(ssl);
    return ssl;
}
