#include "controller/auth/signer.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/protocol/secret.h"
#include "controller/core/x509.h"

#define LIFETIME (30 * 36525 / 100 * DAY)

struct common_name {
    char text[65];
};

static char *issue_for(const char *key, struct x509_order order, const struct pki_identity *issuer,
                       struct error *error)
{
    order.key = pki_key_read(key, error);
    char *certificate = order.key ? x509_issue(&order, issuer, error) : NULL;
    EVP_PKEY_free(order.key);
    return certificate;
}

/* It tells the authority from other fleets' in a trust store, and no surrogate can have it. */
static struct common_name invent_name(void)
{
    struct common_name name;
    char *mark = secret_generate(4);
    snprintf(name.text, sizeof name.text, "Surrogate fleet %s", mark);
    free(mark);
    return name;
}

static struct common_name name_of(const struct signer *signer)
{
    struct common_name name = {""};
    X509_NAME_get_text_by_NID(X509_get_subject_name(signer->identity.leaf), NID_commonName,
                              name.text, sizeof name.text);
    return name;
}

/*
 * A successor keeps the name. An authority allows no other below it, and only a cross-certificate
 * within one name is exempt from that (RFC 5280, section 4.2.1.9).
 */
bool signer_create(struct signer *signer, const struct signer *predecessor, struct error *error)
{
    *signer = (struct signer){0};
    struct common_name name = predecessor ? name_of(predecessor) : invent_name();
    struct x509_order order = {X509_FOR_AUTHORITY, name.text, .expires = clock_wall() + LIFETIME};
    char *key = pki_make_key(error);
    char *certificate = key ? issue_for(key, order, NULL, error) : NULL;
    bool made = certificate && signer_read(signer, certificate, key, error);
    free(certificate);
    free(key);
    return made;
}

bool signer_read(struct signer *signer, const char *certificate, const char *key,
                 struct error *error)
{
    *signer = (struct signer){0};
    if (!pki_identity_read(&signer->identity, certificate, key, error))
        return false;
    if (!pki_fingerprint_of(signer->identity.leaf, &signer->fingerprint)) {
        signer_free(signer);
        return pki_fail(error, "cannot encode its certificate");
    }
    /* Else its first use has OpenSSL write to it, while other threads read it. */
    X509_check_purpose(signer->identity.leaf, -1, 0);
    signer->certificate = memory_copy_text(certificate);
    signer->key = memory_copy_text(key);
    return true;
}

void signer_free(struct signer *signer)
{
    pki_identity_free(&signer->identity);
    free(signer->certificate);
    free(signer->key);
    *signer = (struct signer){0};
}

int64_t signer_expiry(const struct signer *signer)
{
    return pki_instant(X509_get0_notAfter(signer->identity.leaf));
}

bool signer_has_issued(const struct signer *signer, const char *certificate)
{
    X509 *parsed = pki_certificate_read(span_of(certificate));
    bool has_issued = parsed && X509_verify(parsed, X509_get0_pubkey(signer->identity.leaf)) == 1;
    X509_free(parsed);
    ERR_clear_error();
    return has_issued;
}

/* Its key dies with the process, which may run for years, so it lasts as long as the authority. */
char *signer_certify_controller(const struct signer *signer, const char *key,
                                const struct words *names, struct error *error)
{
    struct x509_order order = {X509_FOR_CONTROLLER, PKI_CONTROLLER_NAME, names,
                               .expires = signer_expiry(signer)};
    return issue_for(key, order, &signer->identity, error);
}

/* It is named by its key, so that one who joins later under the same name is someone else. */
char *signer_certify_member(const struct signer *signer, const char *name, EVP_PKEY *key,
                            int64_t expires, struct error *error)
{
    struct pki_key_id id;
    if (!x509_key_id(key, &id, error))
        return NULL;
    char host[sizeof id.text + sizeof PKI_MEMBER_SUFFIX];
    snprintf(host, sizeof host, "%s" PKI_MEMBER_SUFFIX, id.text);
    struct words names = {(char *[]){host}, 1};
    struct x509_order order = {X509_FOR_MEMBER, name, &names, key, expires};
    return x509_issue(&order, &signer->identity, error);
}

char *signer_certify_successor(const struct signer *signer, const struct signer *successor,
                               struct error *error)
{
    struct common_name name = name_of(successor);
    struct x509_order order = {X509_FOR_SUCCESSOR, name.text, .expires = signer_expiry(signer)};
    return issue_for(successor->key, order, &signer->identity, error);
}
