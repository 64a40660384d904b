#include "surrogated/front/tls.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <pthread.h>
#include <sys/param.h>

#include "common/base/memory.h"
#include "common/base/tag.h"
#include "common/base/text_file.h"
#include "common/base/units.h"

/* For TLS 1.2: forward secrecy and AEAD only, as HTTP/2 requires (RFC 9113 section 9.2.2). */
#define CIPHERS "ECDHE+AESGCM:ECDHE+CHACHA20"

#define IDENTITIES_TAG TAG('i', 'd', 'n', 't')

/* The certificates of --tls-cert. A holder is a context with one, its chain and its key. */
struct identities {
    type_tag tag;
    const struct service *service;
    size_t count;
    SSL_CTX *holders[];
};

static int identities_slot;

static void free_identities(void *context, void *pointer, CRYPTO_EX_DATA *data, int slot,
                            long number, void *argument)
{
    (void)context, (void)data, (void)slot, (void)number, (void)argument;
    if (!pointer) /* OpenSSL calls this for every context of the process. */
        return;
    struct identities *identities = TAGGED(struct identities, pointer, IDENTITIES_TAG);
    for (size_t i = 0; i < identities->count; i++)
        SSL_CTX_free(identities->holders[i]);
    tag_clear(&identities->tag);
    free(identities);
}

/* They go with the context, which a handshake may keep alive past a reload. */
static void reserve_slot(void)
{
    identities_slot = SSL_CTX_get_ex_new_index(0, NULL, NULL, NULL, free_identities);
}

static bool read_pem(const char *flag, const char *path, struct buffer *text, struct error *error)
{
    if (text_file_read(path, MIB, text, error))
        return true;
    error_prefix(error, "%s", flag);
    return false;
}

static bool blame_certificate(const char *path, struct error *error)
{
    error_prefix(error, "--tls-cert: %s holds no usable certificate in PEM", path);
    return false;
}

static bool blame_key(const char *path, const char *certificate, struct error *error)
{
    error_prefix(error, "--tls-key: %s does not hold the key of %s", path, certificate);
    return false;
}

static bool hold(SSL_CTX *holder, const struct pki_identity *identity, struct error *error)
{
    return SSL_CTX_use_cert_and_key(holder, identity->leaf, identity->key, identity->chain, 1) ==
               1 ||
           pki_fail(error, "TLS refuses it");
}

static bool load(SSL_CTX *holder, const char *certificate, const char *key, struct error *error)
{
    struct buffer bundle_pem = {0};
    struct buffer key_pem = {0};
    struct pki_identity identity = {0};
    bool loaded = read_pem("--tls-cert", certificate, &bundle_pem, error) &&
                  read_pem("--tls-key", key, &key_pem, error) &&
                  (pki_identity_read_bundle(&identity, buffer_span(&bundle_pem).data, error) ||
                   blame_certificate(certificate, error)) &&
                  (pki_identity_read_key(&identity, buffer_span(&key_pem).data, error) ||
                   blame_key(key, certificate, error)) &&
                  (hold(holder, &identity, error) || blame_certificate(certificate, error));
    pki_identity_free(&identity);
    buffer_free(&bundle_pem);
    buffer_free(&key_pem);
    return loaded;
}

static bool use(SSL *ssl, SSL_CTX *holder)
{
    STACK_OF(X509) *chain = NULL;
    SSL_CTX_get0_chain_certs(holder, &chain);
    return SSL_use_cert_and_key(ssl, SSL_CTX_get0_certificate(holder),
                                SSL_CTX_get0_privatekey(holder), chain, 1) == 1;
}

static bool use_matching(SSL *ssl, const struct identities *identities, const char *name,
                         unsigned flags)
{
    bool found = false;
    /* OpenSSL keeps one for each type of key, so the earliest RSA and ECDSA ones both remain. */
    for (size_t i = identities->count; name && i-- > 0;)
        if (X509_check_host(SSL_CTX_get0_certificate(identities->holders[i]), name, 0, flags,
                            NULL) == 1)
            found = use(ssl, identities->holders[i]) || found;
    return found;
}

static bool use_file_for(SSL *ssl, const struct identities *identities, const char *name)
{
    return use_matching(ssl, identities, name, X509_CHECK_FLAG_NO_WILDCARDS) ||
           use_matching(ssl, identities, name, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
}

/* What ACME obtained for a site that has since turned it off comes after the files. */
static bool use_for_site(SSL *ssl, const struct identities *identities, const struct site *site,
                         const char *host)
{
    struct certificates *own = identities->service->certificates;
    return certificates_use(own, ssl, site->name, host,
                            site->acme ? CERTIFICATE_VALID : CERTIFICATE_VALID_UPLOAD) ||
           use_file_for(ssl, identities, host) ||
           certificates_use(own, ssl, site->name, host, CERTIFICATE_VALID) ||
           certificates_use(own, ssl, site->name, host, CERTIFICATE_EVEN_EXPIRED) ||
           (!identities->count &&
            certificates_use(own, ssl, site->name, host, CERTIFICATE_ANY_UPLOAD));
}

static bool use_best(SSL *ssl, const struct identities *identities, const char *name)
{
    char host[256] = "";
    for (size_t i = 0; name && name[i] && i + 1 < sizeof host; i++)
        host[i] = ascii_lower(name[i]);
    struct site_view *view = sites_view(identities->service->sites);
    const struct served_site *served = view ? site_view_by_host(view, span_of(host)) : NULL;
    bool is_used =
        served && certificates_has_site(identities->service->certificates, served->site.name)
            ? use_for_site(ssl, identities, &served->site, host)
            : identities->count > 1 && use_file_for(ssl, identities, name);
    site_view_release(view);
    return is_used || (identities->count && use(ssl, identities->holders[0]));
}

/* The error of a certificate that was passed over would be taken for the handshake's. */
static int choose_certificate(SSL *ssl, void *argument)
{
    bool is_chosen = use_best(ssl, TAGGED(struct identities, argument, IDENTITIES_TAG),
                              SSL_get_servername(ssl, TLSEXT_NAMETYPE_host_name));
    ERR_clear_error();
    return is_chosen;
}

/* A connection that never starts takes them, so that OpenSSL refuses the same ones. */
void tls_each_identity(SSL_CTX *context, const char *name,
                       void (*visit)(const struct pki_identity *identity, void *argument),
                       void *argument)
{
    SSL *ssl = SSL_new(context);
    bool is_chosen = ssl && use_best(ssl, SSL_CTX_get_ex_data(context, identities_slot), name);
    for (int step = SSL_CERT_SET_FIRST; is_chosen && SSL_set_current_cert(ssl, step);
         step = SSL_CERT_SET_NEXT) {
        struct pki_identity identity = {.leaf = SSL_get_certificate(ssl),
                                        .key = SSL_get_privatekey(ssl)};
        SSL_get0_chain_certs(ssl, &identity.chain);
        visit(&identity, argument);
    }
    SSL_free(ssl);
    ERR_clear_error();
}

/*
 * A session must not resume under another name (RFC 6066, section 3). OpenSSL resumes one only in
 * the context that it was made in, so each name is a context. This runs before the look-up.
 */
static int bind_session_to_name(SSL *ssl, int *alert, void *argument)
{
    (void)argument;
    const unsigned char *extension = NULL;
    size_t length = 0;
    SSL_client_hello_get0_ext(ssl, TLSEXT_TYPE_server_name, &extension, &length);
    char name[512]; /* OpenSSL goes on to refuse a name above 255 bytes. */
    length = MIN(length, sizeof name);
    for (size_t i = 0; i < length; i++)
        name[i] = ascii_lower((char)extension[i]);
    struct pki_digest digest = pki_digest_of((struct span){name, length});
    if (SSL_set_session_id_context(ssl, (unsigned char *)digest.text, SSL_MAX_SID_CTX_LENGTH) == 1)
        return SSL_CLIENT_HELLO_SUCCESS;
    *alert = SSL_AD_INTERNAL_ERROR;
    return SSL_CLIENT_HELLO_ERROR;
}

static int choose_protocol(SSL *ssl, const unsigned char **chosen, unsigned char *chosen_length,
                           const unsigned char *offered, unsigned offered_length, void *argument)
{
    (void)ssl, (void)argument;
    static const unsigned char ours[] = "\x02h2\x08http/1.1\x08http/1.0";
    return SSL_select_next_proto((unsigned char **)chosen, chosen_length, ours, sizeof ours - 1,
                                 offered, offered_length) == OPENSSL_NPN_NEGOTIATED
               ? SSL_TLSEXT_ERR_OK
               : SSL_TLSEXT_ERR_ALERT_FATAL;
}

static void configure(SSL_CTX *context, struct identities *identities)
{
    SSL_CTX_set_ex_data(context, identities_slot, identities);
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_cipher_list(context, CIPHERS);
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_COMPRESSION);
    /* A chain is sent as it was given. OpenSSL would try to build one in each handshake. */
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_client_hello_cb(context, bind_session_to_name, NULL);
    SSL_CTX_set_cert_cb(context, choose_certificate, identities);
    SSL_CTX_set_alpn_select_cb(context, choose_protocol, NULL);
}

SSL_CTX *tls_context_create(const struct words *certificates, const struct words *keys,
                            const struct service *service, struct error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, reserve_slot);
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    if (!context) {
        pki_fail(error, "cannot set up TLS");
        return NULL;
    }
    struct identities *identities =
        memory_zeroed(1, sizeof *identities + certificates->count * sizeof(SSL_CTX *));
    identities->tag = IDENTITIES_TAG;
    identities->service = service;
    configure(context, identities);
    bool loaded = true;
    for (size_t i = 0; loaded && i < certificates->count; i++) {
        ERR_clear_error();
        SSL_CTX *holder = identities->holders[identities->count++] =
            SSL_CTX_new(TLS_server_method());
        loaded = holder ? load(holder, certificates->items[i],
                               (keys->count ? keys : certificates)->items[i], error)
                        : FAIL(error, "cannot set up TLS");
    }
    ERR_clear_error();
    if (loaded)
        return context;
    SSL_CTX_free(context);
    return NULL;
}

int64_t tls_context_expiry(const SSL_CTX *context)
{
    const struct identities *identities = SSL_CTX_get_ex_data(context, identities_slot);
    int64_t first = 0;
    for (size_t i = 0; i < identities->count; i++) {
        const X509 *leaf = SSL_CTX_get0_certificate(identities->holders[i]);
        int64_t expiry = pki_instant(X509_get0_notAfter(leaf));
        first = first && first < expiry ? first : expiry;
    }
    return first;
}
