#include "surrogated/sites/certificates.h"

#include <openssl/x509v3.h>
#include <stdlib.h>
#include <xxhash.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/list.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/table.h"
#include "common/protocol/pki.h"
#include "surrogated/runtime/incidents.h"
#include "surrogated/runtime/locks.h"
#include "surrogated/runtime/references.h"

struct certificate {
    struct references references; /* of bundles */
    char *site;
    char *chain;
    char *key;
    bool is_uploaded;
    struct reading *_Atomic reading; /* set once, by whichever thread needs it first */
    struct list_link in_unread;      /* the writing thread's own */
};

struct reading {
    struct pki_identity identity; /* zeroed if it cannot be read */
    int64_t expires;
};

/* Those of one site. */
struct bundle {
    struct table_link link;
    struct certificate **items;
    size_t count;
    char *site;
};

struct certificates {
    pthread_rwlock_t lock; /* The one thread that writes may read without it. */
    struct table bundles;
    struct list unread; /* the newest last; some may have been read since */
    atomic_size_t unreadable;
};

static struct bundle *find_bundle(const struct table *bundles, const char *site)
{
    for (struct table_link *link = table_find(bundles, XXH3_64bits(site, strlen(site))); link;
         link = table_find_next(link))
        if (strcmp(CONTAINER_OF(link, struct bundle, link)->site, site) == 0)
            return CONTAINER_OF(link, struct bundle, link);
    return NULL;
}

static void free_certificate(struct certificate *certificate)
{
    if (certificate->reading)
        pki_identity_free(&certificate->reading->identity);
    free(certificate->reading);
    free(certificate->site);
    free(certificate->chain);
    free(certificate->key);
    free(certificate);
}

static void free_bundle(struct table_link *link)
{
    struct bundle *bundle = CONTAINER_OF(link, struct bundle, link);
    for (size_t i = 0; i < bundle->count; i++)
        if (references_drop(&bundle->items[i]->references))
            free_certificate(bundle->items[i]);
    free((void *)bundle->items);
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

/* ---- Reading ---- */

/* With the lock, or on the writing thread. NULL if it cannot be used. */
static const struct reading *read_certificate(struct certificates *certificates,
                                              struct certificate *certificate)
{
    struct reading *reading = certificate->reading;
    if (reading)
        return reading->identity.leaf ? reading : NULL;
    struct reading *own = memory_zeroed(1, sizeof *own);
    struct error error;
    if (pki_identity_read(&own->identity, certificate->chain, certificate->key, &error))
        own->expires = pki_instant(X509_get0_notAfter(own->identity.leaf));
    if (!atomic_compare_exchange_strong(&certificate->reading, &reading, own)) {
        pki_identity_free(&own->identity);
        free(own);
    } else if (!own->identity.leaf) {
        log_warning("the certificate of site %s cannot be used: %s", certificate->site,
                    error.message);
        certificates->unreadable++;
    }
    return certificate->reading->identity.leaf ? certificate->reading : NULL;
}

static bool is_unreadable(const struct certificate *certificate)
{
    return certificate->reading && !certificate->reading->identity.leaf;
}

void certificates_read_some(struct certificates *certificates, size_t most)
{
    for (; most && certificates->unread.last; most--) {
        struct list_link *link = certificates->unread.last;
        list_remove(&certificates->unread, link);
        read_certificate(certificates, CONTAINER_OF(link, struct certificate, in_unread));
    }
}

bool certificates_check(const struct certificates *certificates, struct error *error)
{
    if (!certificates->unreadable)
        return true;
    table_each (link, &certificates->bundles) {
        const struct bundle *bundle = CONTAINER_OF(link, struct bundle, link);
        for (size_t i = 0; i < bundle->count; i++)
            if (is_unreadable(bundle->items[i]))
                return FAIL(error, "that of site %s is unreadable", bundle->site);
    }
    return true;
}

/* ---- Replacing ---- */

/* One that has not changed is shared with the `old` bundle, which spares reading it again. */
static struct certificate *take(struct certificates *certificates, const char *site,
                                const json_t *listing, const struct bundle *old)
{
    const char *chain = field_text(listing, "certificate");
    const char *key = field_text(listing, "key");
    bool is_uploaded = !field_is_true(listing, "acme");
    for (size_t i = 0; old && i < old->count; i++) {
        struct certificate *same = old->items[i];
        if (same->is_uploaded == is_uploaded && strcmp(same->chain, chain) == 0 &&
            strcmp(same->key, key) == 0) {
            references_add(&same->references);
            return same;
        }
    }
    struct certificate *certificate = memory_allocate(sizeof *certificate);
    *certificate = (struct certificate){.site = memory_copy_text(site),
                                        .chain = memory_copy_text(chain),
                                        .key = memory_copy_text(key),
                                        .is_uploaded = is_uploaded};
    list_append(&certificates->unread, &certificate->in_unread);
    return certificate;
}

static struct bundle *make_bundle(struct certificates *certificates, const char *site,
                                  const json_t *list, const struct bundle *old)
{
    struct bundle *bundle = memory_zeroed(1, sizeof *bundle);
    bundle->site = memory_copy_text(site);
    bundle->count = json_array_size(list);
    bundle->items = memory_zeroed(bundle->count, sizeof(struct certificate *));
    for (size_t i = 0; i < bundle->count; i++)
        bundle->items[i] = take(certificates, site, json_array_get(list, i), old);
    return bundle;
}

/* No other thread can reach the bundle any more. */
static void retire(struct certificates *certificates, struct bundle *bundle)
{
    for (; bundle->count; bundle->count--) {
        struct certificate *certificate = bundle->items[bundle->count - 1];
        if (!references_drop(&certificate->references))
            continue;
        list_remove(&certificates->unread, &certificate->in_unread);
        certificates->unreadable -= is_unreadable(certificate);
        free_certificate(certificate);
    }
    free_bundle(&bundle->link);
}

void certificates_replace(struct certificates *certificates, const char *site, const json_t *list)
{
    struct bundle *old = find_bundle(&certificates->bundles, site);
    struct bundle *bundle =
        json_array_size(list) ? make_bundle(certificates, site, list, old) : NULL;
    pthread_rwlock_wrlock(&certificates->lock);
    if (old)
        table_remove(&certificates->bundles, &old->link);
    if (bundle)
        table_insert(&certificates->bundles, &bundle->link, XXH3_64bits(site, strlen(site)));
    pthread_rwlock_unlock(&certificates->lock);
    if (old)
        retire(certificates, old);
}

/* ---- Choosing ---- */

bool certificates_has_site(struct certificates *certificates, const char *site)
{
    pthread_rwlock_rdlock(&certificates->lock);
    const struct bundle *bundle = find_bundle(&certificates->bundles, site);
    bool has = false;
    for (size_t i = 0; bundle && !has && i < bundle->count; i++)
        has = read_certificate(certificates, bundle->items[i]) != NULL;
    pthread_rwlock_unlock(&certificates->lock);
    return has;
}

static bool fits(const struct reading *reading, const char *host, enum certificate_choice choice)
{
    return choice == CERTIFICATE_ANY_UPLOAD ||
           ((choice == CERTIFICATE_EVEN_EXPIRED || reading->expires > clock_wall()) &&
            X509_check_host(reading->identity.leaf, host, 0, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS,
                            NULL) == 1);
}

/* The controller lists the uploaded one first. */
static const struct reading *choose(struct certificates *certificates, const char *site,
                                    const char *host, enum certificate_choice choice)
{
    const struct bundle *bundle = find_bundle(&certificates->bundles, site);
    bool wants_upload = choice == CERTIFICATE_ANY_UPLOAD || choice == CERTIFICATE_VALID_UPLOAD;
    for (size_t i = 0; bundle && i < bundle->count; i++) {
        if (wants_upload && !bundle->items[i]->is_uploaded)
            continue;
        const struct reading *reading = read_certificate(certificates, bundle->items[i]);
        if (reading && fits(reading, host, choice))
            return reading;
    }
    return NULL;
}

bool certificates_use(struct certificates *certificates, SSL *ssl, const char *site,
                      const char *host, enum certificate_choice choice)
{
    pthread_rwlock_rdlock(&certificates->lock);
    const struct reading *chosen = choose(certificates, site, host, choice);
    bool is_used = chosen && SSL_use_cert_and_key(ssl, chosen->identity.leaf, chosen->identity.key,
                                                  chosen->identity.chain, 1) == 1;
    pthread_rwlock_unlock(&certificates->lock);
    if (chosen && !is_used)
        incident_count(INCIDENT_CERTIFICATE_REFUSAL);
    return is_used;
}
