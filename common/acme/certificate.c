#include "common/acme/certificate.h"

#include <openssl/x509v3.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/acme/jws.h"
#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/base/timestamp.h"
#include "common/base/units.h"
#include "common/protocol/pki.h"

/* Every surrogate is sent all sites' whenever the state changes. */
#define LONGEST_CHAIN (64 * KIB)

static bool add_names(X509_REQ *request, const struct words *names)
{
    struct buffer list = {0};
    for (size_t i = 0; i < names->count; i++)
        buffer_format(&list, "%sDNS:%s", i ? "," : "", names->items[i]);
    X509_EXTENSION *extension =
        X509V3_EXT_conf_nid(NULL, NULL, NID_subject_alt_name, buffer_span(&list).data);
    STACK_OF(X509_EXTENSION) *extensions = sk_X509_EXTENSION_new_null();
    bool are_added = extension && extensions && sk_X509_EXTENSION_push(extensions, extension) > 0 &&
                     X509_REQ_add_extensions(request, extensions);
    sk_X509_EXTENSION_free(extensions);
    X509_EXTENSION_free(extension);
    buffer_free(&list);
    return are_added;
}

/* It has no common name, which could not hold a name above 64 characters. */
char *acme_make_request(const char *key, const struct words *names, struct error *error)
{
    EVP_PKEY *signer = pki_key_read(key, error);
    X509_REQ *request = X509_REQ_new();
    unsigned char *der = NULL;
    int length = signer && request && add_names(request, names) &&
                         X509_REQ_set_pubkey(request, signer) &&
                         X509_REQ_sign(request, signer, EVP_sha256()) > 0
                     ? i2d_X509_REQ(request, &der)
                     : 0;
    char *text = length > 0 ? base64url_encode((struct span){(char *)der, (size_t)length}) : NULL;
    if (signer && !text)
        pki_fail(error, "cannot make a request for a certificate");
    OPENSSL_free(der);
    X509_REQ_free(request);
    EVP_PKEY_free(signer);
    return text;
}

/* RFC 9773 section 4.1. The serial number is the content of its DER, with any leading zero. */
static char *make_id(X509 *leaf)
{
    const ASN1_OCTET_STRING *issuer = X509_get0_authority_key_id(leaf);
    unsigned char *der = NULL;
    int length = i2d_ASN1_INTEGER(X509_get0_serialNumber(leaf), &der);
    struct buffer id = {0};
    if (issuer && length > 2 && der[1] == length - 2) {
        char *key = base64url_encode((struct span){(const char *)ASN1_STRING_get0_data(issuer),
                                                   (size_t)ASN1_STRING_length(issuer)});
        char *serial = base64url_encode((struct span){(char *)der + 2, (size_t)length - 2});
        buffer_format(&id, "%s.%s", key, serial);
        free(serial);
        free(key);
    }
    OPENSSL_free(der);
    return id.data ? id.data : memory_copy_text("");
}

static bool check_names(X509 *leaf, const struct words *names, struct error *error)
{
    unsigned flags = X509_CHECK_FLAG_NEVER_CHECK_SUBJECT | X509_CHECK_FLAG_NO_WILDCARDS;
    for (size_t i = 0; i < names->count; i++)
        if (X509_check_host(leaf, names->items[i], 0, flags, NULL) != 1)
            return FAIL(error, "it does not name %s", names->items[i]);
    return true;
}

bool acme_certificate_read(struct acme_certificate *certificate, const char *chain, const char *key,
                           const struct words *names, int64_t now, struct error *error)
{
    struct pki_identity identity;
    if (strlen(chain) > LONGEST_CHAIN)
        return FAIL(error, "its chain is larger than 64 KiB");
    if (!pki_identity_read(&identity, chain, key, error))
        return false;
    int64_t starts = pki_instant(X509_get0_notBefore(identity.leaf));
    int64_t expires = pki_instant(X509_get0_notAfter(identity.leaf));
    char *text = NULL;
    bool valid =
        check_names(identity.leaf, names, error) &&
        (starts < expires || FAIL(error, "it expires before it starts")) &&
        ((text = pki_identity_chain_text(&identity)) || pki_fail(error, "cannot encode it"));
    if (valid) {
        *certificate = (struct acme_certificate){
            .names = words_copy(names),
            .chain = text,
            .key = memory_copy_text(key),
            .id = make_id(identity.leaf),
            .starts = starts,
            .expires = expires,
            .obtained = now,
            .renews = starts + (expires - starts) / 3 * 2,
        };
    }
    pki_identity_free(&identity);
    return valid;
}

/* A window that reaches the expiry would leave no time for an order that fails. */
bool acme_certificate_follow_window(struct acme_certificate *certificate, const json_t *information,
                                    double dice)
{
    const json_t *window = json_object_get(information, "suggestedWindow");
    int64_t start, end;
    struct error unused;
    if (!timestamp_parse(field_text(window, "start"), &start, &unused) ||
        !timestamp_parse(field_text(window, "end"), &end, &unused) || end <= start)
        return false;
    if (start == certificate->window[0] && end == certificate->window[1])
        return true;
    certificate->window[0] = start;
    certificate->window[1] = end;
    int64_t latest = certificate->expires - (certificate->expires - certificate->starts) / 20;
    certificate->renews = MIN(start + (int64_t)(dice * (double)(end - start)), latest);
    return true;
}

struct acme_certificate acme_certificate_copy(const struct acme_certificate *certificate)
{
    struct acme_certificate copy = *certificate;
    copy.names = words_copy(&certificate->names);
    copy.chain = memory_copy_text(certificate->chain);
    copy.key = memory_copy_text(certificate->key);
    copy.directory = memory_copy_text(certificate->directory);
    copy.id = memory_copy_text(certificate->id);
    return copy;
}

void acme_certificate_free(struct acme_certificate *certificate)
{
    words_free(&certificate->names);
    free(certificate->chain);
    free(certificate->key);
    free(certificate->directory);
    free(certificate->id);
}
