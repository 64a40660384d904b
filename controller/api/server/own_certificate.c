#include "controller/api/server/own_certificate.h"

#include <stdlib.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "controller/auth/authority.h"

/* A handshake may be using any of them, so all are kept. */
struct chain {
    struct chain *earlier;
    const struct signer *signer;
    gnutls_pcert_st certificates[2];
    unsigned count;
};

static struct {
    struct fleet *fleet;
    struct words names;
    char *key_text;
    gnutls_privkey_t key;
    struct chain *chains;
} own;

static pthread_mutex_t chains_lock = PTHREAD_MUTEX_INITIALIZER;

static gnutls_datum_t datum_of(const char *text)
{
    return (gnutls_datum_t){(unsigned char *)text, (unsigned)strlen(text)};
}

static bool check(int outcome, struct error *error)
{
    return outcome >= 0 ||
           FAIL(error, "cannot use the controller's certificate: %s", gnutls_strerror(outcome));
}

static bool append(struct chain *chain, const char *certificate, struct error *error)
{
    gnutls_datum_t text = datum_of(certificate);
    bool appended = check(gnutls_pcert_import_x509_raw(&chain->certificates[chain->count], &text,
                                                       GNUTLS_X509_FMT_PEM, 0),
                          error);
    chain->count += appended;
    return appended;
}

static void free_chain(struct chain *chain)
{
    for (unsigned i = 0; i < chain->count; i++)
        gnutls_pcert_deinit(&chain->certificates[i]);
    free(chain);
}

static struct chain *add_chain(const struct authority *authority, const struct signer *signer,
                               struct error *error)
{
    struct chain *chain = memory_allocate(sizeof *chain);
    *chain = (struct chain){own.chains, .signer = signer};
    char *leaf = signer_certify_controller(signer, own.key_text, &own.names, error);
    bool made =
        leaf && append(chain, leaf, error) &&
        (signer == &authority->incumbent || append(chain, authority->cross_certificate, error));
    free(leaf);
    if (made)
        return own.chains = chain;
    free_chain(chain);
    return NULL;
}

/* NULL on failure. */
static struct chain *chain_from(const struct authority *authority, const struct signer *signer,
                                struct error *error)
{
    pthread_mutex_lock(&chains_lock);
    struct chain *chain = own.chains;
    while (chain && chain->signer != signer)
        chain = chain->earlier;
    if (!chain)
        chain = add_chain(authority, signer, error);
    pthread_mutex_unlock(&chains_lock);
    return chain;
}

bool own_certificate_open(struct fleet *fleet, struct words names, struct error *error)
{
    own.fleet = fleet;
    own.names = names;
    own.key_text = pki_make_key(error);
    if (!own.key_text || !check(gnutls_privkey_init(&own.key), error))
        return false;
    gnutls_datum_t text = datum_of(own.key_text);
    const struct authority *authority = fleet->authority;
    return check(gnutls_privkey_import_x509_raw(own.key, &text, GNUTLS_X509_FMT_PEM, NULL, 0),
                 error) &&
           chain_from(authority, authority_issuer(authority), error);
}

void own_certificate_close(void)
{
    while (own.chains) {
        struct chain *chain = own.chains;
        own.chains = chain->earlier;
        free_chain(chain);
    }
    if (own.key)
        gnutls_privkey_deinit(own.key);
    free(own.key_text);
    words_free(&own.names);
    memset(&own, 0, sizeof own);
}

static bool asks_for_fleet_name(gnutls_session_t session)
{
    char name[sizeof PKI_CONTROLLER_NAME];
    size_t size = sizeof name;
    unsigned type;
    return gnutls_server_name_get(session, name, &size, &type, 0) == 0 &&
           span_equal((struct span){name, size}, SPAN(PKI_CONTROLLER_NAME));
}

/*
 * Only surrogates and surrogatectl ask for the fleet's name. Other clients keep getting the
 * incumbent's certificate until it is retired, since some refuse the cross-certificate: Go's TLS
 * counts it against the incumbent's path length.
 */
int own_certificate_choose(gnutls_session_t session, const gnutls_datum_t *issuers,
                           int issuer_count, const gnutls_pk_algorithm_t *algorithms,
                           int algorithm_count, gnutls_pcert_st **certificates, unsigned *count,
                           gnutls_privkey_t *key)
{
    (void)issuers, (void)issuer_count, (void)algorithms, (void)algorithm_count;
    const struct authority *authority = own.fleet->authority;
    const struct signer *signer =
        asks_for_fleet_name(session) ? authority_issuer(authority) : &authority->incumbent;
    struct error error;
    struct chain *chain = chain_from(authority, signer, &error);
    if (!chain) {
        log_recurring("%s", error.message);
        return -1;
    }
    *certificates = chain->certificates;
    *count = chain->count;
    *key = own.key;
    return 0;
}
