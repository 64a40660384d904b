#include "common/protocol/pki.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/sha.h>
#include <openssl/x509v3.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"

enum {
    LONGEST_TEXT = 1024 * 1024
};

const char *pki_reason(unsigned long code)
{
    const char *reason =
        ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
    return reason ? reason : "OpenSSL gives no reason";
}

bool pki_fail(struct error *error, const char *what)
{
    const char *reason = pki_reason(ERR_peek_last_error());
    ERR_clear_error();
    return FAIL(error, "%s: %s", what, reason);
}

static BIO *open_text(struct span text)
{
    return text.data && text.length <= LONGEST_TEXT ? BIO_new_mem_buf(text.data, (int)text.length)
                                                    : NULL;
}

/* Frees the stream, and returns what it held if that was `written` whole. */
static char *close_text(BIO *stream, bool written)
{
    char *data = NULL;
    long length = written ? BIO_get_mem_data(stream, &data) : 0;
    char *text = length > 0 ? span_copy((struct span){data, (size_t)length}) : NULL;
    BIO_free(stream);
    return text;
}

/* OpenSSL's default would ask on the terminal. */
static int refuse_passphrase(char *passphrase, int size, int writing, void *asked)
{
    (void)passphrase;
    (void)size;
    (void)writing;
    if (asked)
        *(bool *)asked = true;
    return -1;
}

EVP_PKEY *pki_key_read(const char *text, struct error *error)
{
    bool encrypted = false;
    BIO *stream = open_text(span_of(text));
    EVP_PKEY *key =
        stream ? PEM_read_bio_PrivateKey(stream, NULL, refuse_passphrase, &encrypted) : NULL;
    BIO_free(stream);
    ERR_clear_error();
    if (!key)
        error_set(error, "%s",
                  encrypted ? "the key is encrypted; \"openssl pkey\" takes the passphrase off"
                            : "the key is not a private key in PEM");
    return key;
}

char *pki_make_key(struct error *error)
{
    EVP_PKEY *key = EVP_PKEY_Q_keygen(NULL, NULL, "EC", "P-256");
    BIO *stream = BIO_new(BIO_s_secmem());
    char *text = close_text(
        stream, key && stream && PEM_write_bio_PrivateKey(stream, key, NULL, NULL, 0, NULL, NULL));
    EVP_PKEY_free(key);
    if (!text)
        pki_fail(error, "cannot make a key");
    return text;
}

static bool fill_request(X509_REQ *request, EVP_PKEY *key, const char *name)
{
    return X509_NAME_add_entry_by_txt(X509_REQ_get_subject_name(request), "CN", MBSTRING_UTF8,
                                      (const unsigned char *)name, -1, -1, 0) &&
           X509_REQ_set_pubkey(request, key) && X509_REQ_sign(request, key, EVP_sha256()) > 0;
}

char *pki_make_request(const char *key, const char *name, struct error *error)
{
    EVP_PKEY *signer = pki_key_read(key, error);
    if (!signer)
        return NULL;
    X509_REQ *request = X509_REQ_new();
    BIO *stream = BIO_new(BIO_s_mem());
    char *text = close_text(stream, request && stream && fill_request(request, signer, name) &&
                                        PEM_write_bio_X509_REQ(stream, request));
    X509_REQ_free(request);
    EVP_PKEY_free(signer);
    if (!text)
        pki_fail(error, "cannot make a request for a certificate");
    return text;
}

struct pki_digest pki_digest_of(struct span bytes)
{
    unsigned char hash[SHA256_DIGEST_LENGTH];
    if (!EVP_Digest(bytes.data, bytes.length, hash, NULL, EVP_sha256(), NULL)) {
        log_error("OpenSSL cannot compute SHA-256");
        abort();
    }
    struct pki_digest digest;
    for (size_t i = 0; i < sizeof hash; i++)
        snprintf(digest.text + 2 * i, 3, "%02x", hash[i]);
    return digest;
}

/* Takes over what an i2d function made. */
static bool digest_der(unsigned char *der, int length, struct pki_digest *digest)
{
    if (length > 0)
        *digest = pki_digest_of((struct span){(const char *)der, (size_t)length});
    OPENSSL_free(der);
    return length > 0;
}

bool pki_fingerprint_of(const X509 *certificate, struct pki_digest *fingerprint)
{
    unsigned char *der = NULL;
    int length = i2d_X509(certificate, &der);
    return digest_der(der, length, fingerprint);
}

bool pki_key_id_of(const X509 *certificate, struct pki_key_id *id)
{
    unsigned char *der = NULL;
    int length = i2d_X509_PUBKEY(X509_get_X509_PUBKEY(certificate), &der);
    struct pki_digest digest;
    if (!digest_der(der, length, &digest))
        return false;
    snprintf(id->text, sizeof id->text, "%.32s", digest.text);
    return true;
}

char *pki_certificate_text(const X509 *certificate)
{
    BIO *stream = BIO_new(BIO_s_mem());
    return close_text(stream, stream && PEM_write_bio_X509(stream, certificate));
}

X509 *pki_certificate_read(struct span text)
{
    BIO *stream = open_text(text);
    X509 *certificate = stream ? PEM_read_bio_X509(stream, NULL, refuse_passphrase, NULL) : NULL;
    BIO_free(stream);
    ERR_clear_error();
    return certificate;
}

static struct span without_last_newlines(struct span text)
{
    while (text.length && text.data[text.length - 1] == '\n')
        text.length--;
    return text;
}

/* PEM readers differ in what they skip, so the text must be what we would write ourselves. */
bool pki_fingerprint(struct span certificate, struct pki_digest *fingerprint)
{
    X509 *parsed = pki_certificate_read(certificate);
    char *canonical = parsed ? pki_certificate_text(parsed) : NULL;
    bool alone = canonical && span_equal(without_last_newlines(certificate),
                                         without_last_newlines(span_of(canonical)));
    bool done = alone && pki_fingerprint_of(parsed, fingerprint);
    free(canonical);
    X509_free(parsed);
    return done;
}

bool pki_token_fingerprint(const char *token, struct pki_digest *fingerprint)
{
    if (!span_starts_with(span_of(token), SPAN(PKI_TOKEN_PREFIX)))
        return false;
    const char *digits = token + strlen(PKI_TOKEN_PREFIX);
    size_t length = strspn(digits, "0123456789abcdef");
    if (length != sizeof fingerprint->text - 1 || digits[length] != '.')
        return false;
    snprintf(fingerprint->text, sizeof fingerprint->text, "%.64s", digits);
    return true;
}

const char *pki_token_secret(const char *token)
{
    struct pki_digest fingerprint;
    return pki_token_fingerprint(token, &fingerprint)
               ? token + strlen(PKI_TOKEN_PREFIX) + strlen(fingerprint.text) + 1
               : token;
}

/* Whether the reader stopped for want of another certificate, and not at a damaged one. */
static bool ended_cleanly(void)
{
    unsigned long last = ERR_peek_last_error();
    return ERR_GET_LIB(last) == ERR_LIB_PEM && ERR_GET_REASON(last) == PEM_R_NO_START_LINE;
}

static bool holds(STACK_OF(X509) * certificates, const X509 *wanted)
{
    for (int i = 0; i < sk_X509_num(certificates); i++)
        if (X509_cmp(sk_X509_value(certificates, i), wanted) == 0)
            return true;
    return false;
}

bool pki_identity_read_bundle(struct pki_identity *identity, const char *bundle_pem,
                              struct error *error)
{
    *identity = (struct pki_identity){.chain = sk_X509_new_null()};
    BIO *stream = open_text(span_of(bundle_pem));
    ERR_clear_error();
    X509 *next = NULL;
    while (stream && identity->chain &&
           (next = PEM_read_bio_X509_AUX(stream, NULL, refuse_passphrase, NULL)))
        if (holds(identity->chain, next) || sk_X509_push(identity->chain, next) <= 0)
            X509_free(next);
    BIO_free(stream);
    if (!ended_cleanly())
        return pki_fail(error, "a certificate is damaged");
    ERR_clear_error();
    return sk_X509_num(identity->chain) > 0 || FAIL(error, "there is no certificate in PEM");
}

static bool has_issued(X509 *issuer, X509 *subject)
{
    return X509_check_issued(issuer, subject) == X509_V_OK;
}

static bool has_issued_another(STACK_OF(X509) * bundle, int index)
{
    for (int i = 0; i < sk_X509_num(bundle); i++)
        if (i != index && has_issued(sk_X509_value(bundle, index), sk_X509_value(bundle, i)))
            return true;
    return false;
}

/* Past the first place, an issuer is no candidate: its key is a mistake, and must not be used. */
static bool take_leaf(struct pki_identity *identity, struct error *error)
{
    bool is_an_issuers = false;
    for (int i = 0; !identity->leaf && i < sk_X509_num(identity->chain); i++) {
        if (X509_check_private_key(sk_X509_value(identity->chain, i), identity->key) != 1)
            continue;
        is_an_issuers = i > 0 && has_issued_another(identity->chain, i);
        if (!is_an_issuers)
            identity->leaf = sk_X509_delete(identity->chain, i);
    }
    return identity->leaf ||
           FAIL(error, "the key does not match %s",
                is_an_issuers ? "the site's certificate, but its issuer's" : "any certificate");
}

/* Puts each certificate after the one that it issued. Any others stay behind, in their order. */
static void order_chain(struct pki_identity *identity)
{
    X509 *subject = identity->leaf;
    for (int place = 0, i = 0; i < sk_X509_num(identity->chain); i++) {
        if (!has_issued(sk_X509_value(identity->chain, i), subject))
            continue;
        subject = sk_X509_delete(identity->chain, i);
        sk_X509_insert(identity->chain, subject, place);
        i = place++;
    }
}

bool pki_identity_read_key(struct pki_identity *identity, const char *key_pem, struct error *error)
{
    identity->key = pki_key_read(key_pem, error);
    bool matched = identity->key && take_leaf(identity, error);
    if (matched)
        order_chain(identity);
    ERR_clear_error();
    return matched;
}

bool pki_identity_read(struct pki_identity *identity, const char *bundle_pem, const char *key_pem,
                       struct error *error)
{
    if (pki_identity_read_bundle(identity, bundle_pem, error) &&
        pki_identity_read_key(identity, key_pem, error))
        return true;
    pki_identity_free(identity);
    return false;
}

char *pki_identity_chain_text(const struct pki_identity *identity)
{
    BIO *stream = BIO_new(BIO_s_mem());
    bool written = stream && PEM_write_bio_X509(stream, identity->leaf);
    for (int i = 0; written && i < sk_X509_num(identity->chain); i++)
        written = PEM_write_bio_X509(stream, sk_X509_value(identity->chain, i));
    return close_text(stream, written);
}

void pki_identity_free(struct pki_identity *identity)
{
    X509_free(identity->leaf);
    sk_X509_pop_free(identity->chain, X509_free);
    EVP_PKEY_free(identity->key);
    *identity = (struct pki_identity){0};
}

int64_t pki_instant(const ASN1_TIME *time)
{
    struct tm parts;
    return ASN1_TIME_to_tm(time, &parts) ? timegm(&parts) * SECOND : 0;
}
