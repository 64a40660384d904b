#include "controller/core/x509.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <sys/param.h>
#include <time.h>

#include "common/base/address.h"
#include "common/base/clock.h"
#include "common/base/memory.h"

/* So that a surrogate whose clock is far behind still takes a new certificate. */
#define BACKDATED_BY (365 * DAY)

enum {
    LEAST_SECURITY_BITS = 112, /* RSA with 2,048 bits */
    SERIAL_BITS = 127,
    LONGEST_HOST = 253
};

static const struct extension {
    int id;
    const char *values[4]; /* by purpose; NULL to leave it out */
} extensions[] = {
    {NID_basic_constraints,
     {"critical,CA:TRUE,pathlen:0", "critical,CA:FALSE", "critical,CA:FALSE",
      "critical,CA:TRUE,pathlen:0"}},
    {NID_key_usage,
     {"critical,keyCertSign", "critical,digitalSignature", "critical,digitalSignature",
      "critical,keyCertSign"}},
    {NID_ext_key_usage, {NULL, "serverAuth", "serverAuth,clientAuth", NULL}},
    {NID_subject_key_identifier, {"hash", "hash", "hash", "hash"}},
    {NID_authority_key_identifier, {NULL, "keyid", "keyid", "keyid"}},
};

static bool add_extensions(X509 *certificate, X509 *issuer, enum x509_purpose purpose)
{
    X509V3_CTX context = {0};
    X509V3_set_ctx(&context, issuer, certificate, NULL, NULL, 0);
    bool added = true;
    for (size_t i = 0; added && i < COUNT_OF(extensions); i++) {
        const char *value = extensions[i].values[purpose];
        if (!value)
            continue;
        X509_EXTENSION *extension = X509V3_EXT_nconf_nid(NULL, &context, extensions[i].id, value);
        added = extension && X509_add_ext(certificate, extension, -1);
        X509_EXTENSION_free(extension);
    }
    return added;
}

static bool is_address(const char *name)
{
    struct address address;
    return address_parse_host(span_of(name), &address);
}

static bool add_names(X509 *certificate, const struct words *names)
{
    GENERAL_NAMES *list = GENERAL_NAMES_new();
    bool added = list != NULL;
    for (size_t i = 0; added && i < names->count; i++) {
        const char *text = names->items[i];
        GENERAL_NAME *name =
            a2i_GENERAL_NAME(NULL, NULL, NULL, is_address(text) ? GEN_IPADD : GEN_DNS, text, 0);
        added = name && sk_GENERAL_NAME_push(list, name) > 0;
        if (!added)
            GENERAL_NAME_free(name);
    }
    added = added && X509_add1_ext_i2d(certificate, NID_subject_alt_name, list, 0, 0) == 1;
    GENERAL_NAMES_free(list);
    return added;
}

static bool set_serial(X509 *certificate)
{
    BIGNUM *serial = BN_new();
    bool set = serial && BN_rand(serial, SERIAL_BITS, BN_RAND_TOP_ONE, BN_RAND_BOTTOM_ANY) &&
               BN_to_ASN1_INTEGER(serial, X509_get_serialNumber(certificate));
    BN_free(serial);
    return set;
}

/* It is valid from when its issuer is, however far ahead the clock may be now. */
static bool set_validity(X509 *certificate, const X509 *issuer, int64_t expires)
{
    int64_t start = clock_wall() - BACKDATED_BY;
    if (issuer != certificate)
        start = MIN(start, pki_instant(X509_get0_notBefore(issuer)));
    return ASN1_TIME_set(X509_getm_notBefore(certificate), start / SECOND) &&
           ASN1_TIME_set(X509_getm_notAfter(certificate), (expires + SECOND - 1) / SECOND);
}

static bool fill(X509 *certificate, const struct x509_order *order, X509 *issuer)
{
    return X509_set_version(certificate, X509_VERSION_3) && set_serial(certificate) &&
           set_validity(certificate, issuer, order->expires) &&
           X509_NAME_add_entry_by_txt(X509_get_subject_name(certificate), "CN", MBSTRING_UTF8,
                                      (const unsigned char *)order->common_name, -1, -1, 0) &&
           X509_set_issuer_name(certificate, X509_get_subject_name(issuer)) &&
           X509_set_pubkey(certificate, order->key) &&
           add_extensions(certificate, issuer, order->purpose) &&
           (!order->names || add_names(certificate, order->names));
}

char *x509_issue(const struct x509_order *order, const struct pki_identity *issuer,
                 struct error *error)
{
    X509 *certificate = X509_new();
    bool made = certificate && fill(certificate, order, issuer ? issuer->leaf : certificate) &&
                X509_sign(certificate, issuer ? issuer->key : order->key, EVP_sha256()) > 0;
    char *text = made ? pki_certificate_text(certificate) : NULL;
    X509_free(certificate);
    if (!text)
        pki_fail(error, "cannot issue a certificate");
    return text;
}

EVP_PKEY *x509_requested_key(const char *request, struct error *error)
{
    BIO *stream = BIO_new_mem_buf(request, -1);
    /* With a passphrase, even an empty one, a block that claims to be encrypted asks for none. */
    X509_REQ *parsed = stream ? PEM_read_bio_X509_REQ(stream, NULL, NULL, "") : NULL;
    EVP_PKEY *key = parsed ? X509_REQ_get_pubkey(parsed) : NULL;
    bool good = (key || FAIL(error, "is not a certificate signing request in PEM")) &&
                (X509_REQ_verify(parsed, key) == 1 || FAIL(error, "is not signed by its key")) &&
                x509_check_key(key, error);
    X509_REQ_free(parsed);
    BIO_free(stream);
    ERR_clear_error();
    if (good)
        return key;
    EVP_PKEY_free(key);
    return NULL;
}

bool x509_key_id(EVP_PKEY *key, struct pki_key_id *id, struct error *error)
{
    X509 *holder = X509_new();
    bool done = holder && X509_set_pubkey(holder, key) && pki_key_id_of(holder, id);
    X509_free(holder);
    return done || pki_fail(error, "cannot encode the key");
}

bool x509_check_key(const EVP_PKEY *key, struct error *error)
{
    static const char *const kinds[] = {"EC", "RSA", "RSA-PSS", "ED25519", "ED448"};
    bool known = false;
    for (size_t i = 0; key && i < COUNT_OF(kinds); i++)
        known = known || EVP_PKEY_is_a(key, kinds[i]);
    return (known && EVP_PKEY_get_security_bits(key) >= LEAST_SECURITY_BITS) ||
           FAIL(error, "the key is too weak; use P-256, or RSA with 2,048 bits or more");
}

bool x509_check_strength(X509 *certificate, struct error *error)
{
    int bits = 0;
    /* Nobody relies on what a root says of itself. */
    bool sound = (X509_get_extension_flags(certificate) & EXFLAG_SS) ||
                 (X509_get_signature_info(certificate, NULL, NULL, &bits, NULL) &&
                  bits >= LEAST_SECURITY_BITS);
    bool strong = x509_check_key(X509_get0_pubkey(certificate), error) &&
                  (sound || FAIL(error, "a signature is too weak; have it made with SHA-256"));
    ERR_clear_error();
    return strong;
}

bool x509_check_name(const char *name, struct error *error)
{
    const char *host = strncmp(name, "*.", 2) == 0 ? name + 2 : name;
    size_t length =
        strspn(host, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.");
    return is_address(name) ||
           (length > 0 && length <= LONGEST_HOST && host[length] == '\0' && host[0] != '.') ||
           FAIL(error, "\"%.80s\" is neither a host name nor an IP address", name);
}

/* In RFC 5280, section 4.1, two sequences open, and the validity is the third sequence in them. */
static X509_VAL *find_validity(const unsigned char *at, const unsigned char *end)
{
    for (int sequences = 0; sequences < 4;) {
        long length;
        int tag;
        int tag_class;
        int form = ASN1_get_object(&at, &length, &tag, &tag_class, end - at);
        if (form != 0 && form != V_ASN1_CONSTRUCTED) /* an error, or BER's indefinite length */
            return NULL;
        bool is_sequence = tag_class == V_ASN1_UNIVERSAL && tag == V_ASN1_SEQUENCE;
        sequences += is_sequence;
        if (sequences > 2 || !is_sequence)
            at += length;
    }
    return d2i_X509_VAL(NULL, &at, end - at);
}

static bool skim_validity(const char *pem, int64_t *starts, int64_t *expires)
{
    BIO *stream = BIO_new_mem_buf(pem, -1);
    unsigned char *der = NULL;
    long length = 0;
    X509_VAL *validity = stream && PEM_bytes_read_bio(&der, &length, NULL, PEM_STRING_X509, stream,
                                                      NULL, (char[]){""})
                             ? find_validity(der, der + length)
                             : NULL;
    bool is_read = validity != NULL;
    if (is_read) {
        *starts = pki_instant(validity->notBefore);
        *expires = pki_instant(validity->notAfter);
    }
    X509_VAL_free(validity);
    OPENSSL_free(der);
    BIO_free(stream);
    ERR_clear_error();
    return is_read;
}

bool x509_read_validity(const char *pem, int64_t *starts, int64_t *expires)
{
    if (skim_validity(pem, starts, expires))
        return true;
    X509 *certificate = pki_certificate_read(span_of(pem));
    if (!certificate)
        return false;
    *starts = pki_instant(X509_get0_notBefore(certificate));
    *expires = pki_instant(X509_get0_notAfter(certificate));
    X509_free(certificate);
    return true;
}
