#include "surrogated/sites/certificates.h"

#include <openssl/x509v3.h>
#include <stdlib.h>
#include <xxhash.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/table.h"
#include "common/protocol/pki.h"
#include "surrogated/runtime/incidents.h"
#include "surrogated/runtime/locks.h"

struct certificate {
    struct pki_identity identity;
    uint64_t hash; /* of its text */
    int64_t expires;
    bool is_uploaded;
};

/* Those of one site. */
struct bundle {
    struct table_link link;
    char *site;
    struct certificate *items;
    size_t count;
};

struct certificates {
    pthread_rwlock_t lock; /* The one thread that writes may read without it. */
    struct table bundles;
};

static struct bundle *find_bundle(const struct table *bundles, const char *site)
{
    for (struct table_link *link = table_find(bundles, XXH3_64bits(site, strlen(site))); link;
         link = table_find_next(link))
        if (strcmp(CONTAINER_OF(link, struct bundle, link)->site, site) == 0)
            return CONTAINER_OF(link, struct bundle, link);
    return NULL;
}

static struct bundle *bundle_for(struct table *bundles, const char *site)
{
    struct bundle *bundle = find_bundle(bundles, site);
    if (!bundle) {
        bundle = memory_zeroed(1, sizeof *bundle);
        bundle->site = memory_copy_text(site);
        table_insert(bundles, &bundle->link, XXH3_64bits(site, strlen(site)));
    }
    return bundle;
}

static void free_bundle(struct table_link *link)
{
    struct bundle *bundle = CONTAINER_OF(link, struct bundle, link);
    for (size_t i = 0; i < bundle->count; i++)
        pki_identity_free(&bundle->items[i].identity);
    free(bundle->items);
    free(bundle->site);
    free(bundle);
}

struct certificates *certificates_create(void)
{
    struct certificates *certificates = memory_zeroed(1, sizeof *certificates);
    locks_init_fair(&certificates->lock);
    return certificates;
}

void certificates_free(struct certificates *certificates)
{
    table_free(&certificates->bundles, free_bundle);
    pthread_rwlock_destroy(&certificates->lock);
    free(certificates);
}

/* ---- Replacing ---- */

/* Reading a key takes a millisecond, so one that has not changed is shared with the `old` ones. */
static bool share(struct certificate *certificate, const struct bundle *old)
{
    for (size_t i = 0; old && i < old->count; i++) {
        if (old->items[i].hash != certificate->hash)
            continue;
        struct pki_identity *identity = &certificate->identity;
        *identity = old->items[i].identity;
        identity->chain = X509_chain_up_ref(identity->chain);
        X509_up_ref(identity->leaf);
        EVP_PKEY_up_ref(identity->key);
        return true;
    }
    return false;
}

static bool add(struct table *bundles, const struct table *old, const json_t *listing,
                struct error *error)
{
    const char *site = field_text(listing, "site");
    const char *chain = field_text(listing, "certificate");
    const char *key = field_text(listing, "key");
    struct certificate certificate = {
        .hash = XXH3_64bits_withSeed(key, strlen(key), XXH3_64bits(chain, strlen(chain))),
        .is_uploaded = !field_is_true(listing, "acme"),
    };
    if (!share(&certificate, find_bundle(old, site)) &&
        !pki_identity_read(&certificate.identity, chain, key, error)) {
        log_warning("the certificate of site %s cannot be used: %s", site, error->message);
        return FAIL(error, "that of site %s is unreadable", site);
    }
    certificate.expires = pki_instant(X509_get0_notAfter(certificate.identity.leaf));
    struct bundle *bundle = bundle_for(bundles, site);
    bundle->items = memory_resize(bundle->items, bundle->count + 1, sizeof certificate);
    bundle->items[bundle->count++] = certificate;
    return true;
}

static void swap_site(struct table *a, struct table *b, const char *site)
{
    struct bundle *of_a = find_bundle(a, site);
    struct bundle *of_b = find_bundle(b, site);
    if (of_a)
        table_remove(a, &of_a->link);
    if (of_b) {
        table_remove(b, &of_b->link);
        table_insert(a, &of_b->link, XXH3_64bits(site, strlen(site)));
    }
    if (of_a)
        table_insert(b, &of_a->link, XXH3_64bits(site, strlen(site)));
}

bool certificates_replace(struct certificates *certificates, const char *site, const json_t *list,
                          struct error *error)
{
    struct table other = {0};
    bool are_read = true;
    for (size_t i = 0; i < json_array_size(list); i++)
        are_read &= add(&other, &certificates->bundles, json_array_get(list, i), error);
    pthread_rwlock_wrlock(&certificates->lock);
    if (site) {
        swap_site(&certificates->bundles, &other, site);
    } else {
        struct table old = certificates->bundles;
        certificates->bundles = other;
        other = old;
    }
    pthread_rwlock_unlock(&certificates->lock);
    table_free(&other, free_bundle);
    return are_read;
}

/* ---- Choosing ---- */

bool certificates_has_site(struct certificates *certificates, const char *site)
{
    pthread_rwlock_rdlock(&certificates->lock);
    bool has = find_bundle(&certificates->bundles, site) != NULL;
    pthread_rwlock_unlock(&certificates->lock);
    return has;
}

static bool fits(const struct certificate *certificate, const char *host,
                 enum certificate_choice choice)
{
    if (choice == CERTIFICATE_ANY_UPLOAD)
        return certificate->is_uploaded;
    return (certificate->is_uploaded || choice != CERTIFICATE_VALID_UPLOAD) &&
           (choice == CERTIFICATE_EVEN_EXPIRED || certificate->expires > clock_wall()) &&
           X509_check_host(certificate->identity.leaf, host, 0,
                           X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS, NULL) == 1;
}

/* The controller lists the uploaded one first. */
static const struct certificate *choose(const struct bundle *bundle, const char *host,
                                        enum certificate_choice choice)
{
    for (size_t i = 0; bundle && i < bundle->count; i++)
        if (fits(&bundle->items[i], host, choice))
            return &bundle->items[i];
    return NULL;
}

bool certificates_use(struct certificates *certificates, SSL *ssl, const char *site,
                      const char *host, enum certificate_choice choice)
{
    pthread_rwlock_rdlock(&certificates->lock);
    const struct certificate *chosen =
        choose(find_bundle(&certificates->bundles, site), host, choice);
    bool is_used = chosen && SSL_use_cert_and_key(ssl, chosen->identity.leaf, chosen->identity.key,
                                                  chosen->identity.chain, 1) == 1;
    pthread_rwlock_unlock(&certificates->lock);
    if (chosen && !is_used)
        incident_count(INCIDENT_CERTIFICATE_REFUSAL);
    return is_used;
}
