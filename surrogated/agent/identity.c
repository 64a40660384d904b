#include "surrogated/agent/identity.h"

#include <openssl/err.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/protocol/pki.h"
#include "surrogated/agent/link.h"

enum {
    MOST_AUTHORITIES = 8
};

/* NULL after the last. */
static const char *authority_at(const json_t *identity, size_t index)
{
    const json_t *list = json_object_get(identity, "authorities");
    return json_string_value(list         ? json_array_get(list, index)
                             : index == 0 ? json_object_get(identity, "authority")
                                          : NULL);
}

/* Empty for what is not one certificate. */
static struct pki_digest fingerprint_of(const char *certificate)
{
    struct pki_digest fingerprint = {""};
    pki_fingerprint(span_of(certificate), &fingerprint);
    return fingerprint;
}

static bool has_issued(const char *issuer, const char *certificate)
{
    X509 *signer = pki_certificate_read(span_of(issuer));
    X509 *subject = pki_certificate_read(span_of(certificate));
    bool is_signed = signer && subject && X509_verify(subject, X509_get0_pubkey(signer)) == 1;
    X509_free(subject);
    X509_free(signer);
    ERR_clear_error();
    return is_signed;
}

char *identity_bundle(const json_t *identity)
{
    struct buffer bundle = {0};
    buffer_append_text(&bundle, "\n");
    for (size_t i = 0; authority_at(identity, i); i++)
        buffer_format(&bundle, "%s\n", authority_at(identity, i));
    return bundle.data;
}

char *identity_chain(const json_t *identity)
{
    const char *certificate = message_text(identity, "certificate");
    const char *cross = message_text(identity, "cross_certificate");
    return memory_format("%s\n%s", certificate, has_issued(cross, certificate) ? cross : "");
}

json_t *identity_describe_trust(const json_t *identity)
{
    json_t *fingerprints = json_array();
    for (size_t i = 0; authority_at(identity, i); i++)
        json_array_append_new(fingerprints,
                              json_string(fingerprint_of(authority_at(identity, i)).text));
    return json_pack("{so ss}", "authorities", fingerprints, "issuer",
                     fingerprint_of(message_text(identity, "authority")).text);
}

static bool trusts(const json_t *identity, const char *fingerprint)
{
    for (size_t i = 0; authority_at(identity, i); i++)
        if (strcmp(fingerprint_of(authority_at(identity, i)).text, fingerprint) == 0)
            return true;
    return false;
}

static bool has_trusted(const json_t *identity, const char *fingerprint)
{
    const json_t *former = json_object_get(identity, "former");
    for (size_t i = 0; i < json_array_size(former); i++) {
        const char *text = json_string_value(json_array_get(former, i));
        if (text && strcmp(text, fingerprint) == 0)
            return true;
    }
    return false;
}

bool identity_knows(const json_t *identity, const char *fingerprint)
{
    return trusts(identity, fingerprint) || has_trusted(identity, fingerprint);
}

bool identity_has_dropped(const json_t *identity, const char *fingerprint)
{
    return !trusts(identity, fingerprint) && has_trusted(identity, fingerprint);
}

/* ---- Updating ---- */

static bool check_authorities(const json_t *list, struct error *error)
{
    if (json_array_size(list) < 1 || json_array_size(list) > MOST_AUTHORITIES)
        return FAIL(error, "it must name 1 to %d authorities", MOST_AUTHORITIES);
    for (size_t i = 0; i < json_array_size(list); i++) {
        const char *text = json_string_value(json_array_get(list, i));
        if (!text || !fingerprint_of(text).text[0])
            return FAIL(error, "an authority is not one certificate in PEM");
    }
    return true;
}

static void remember_former(json_t *updated, const json_t *identity)
{
    json_t *former = json_array();
    json_array_extend(former, json_object_get(identity, "former"));
    for (size_t i = 0; authority_at(identity, i); i++) {
        struct pki_digest fingerprint = fingerprint_of(authority_at(identity, i));
        if (!identity_knows(updated, fingerprint.text))
            json_array_append_new(former, json_string(fingerprint.text));
    }
    json_object_set_new(updated, "former", former);
}

static bool take_trust(json_t *updated, const json_t *identity, const json_t *trust,
                       struct error *error)
{
    json_t *authorities = json_object_get(trust, "authorities");
    const char *cross = message_text(trust, "cross_certificate");
    if (!check_authorities(authorities, error))
        return false;
    if (*cross && !fingerprint_of(cross).text[0])
        return FAIL(error, "the cross-certificate is not one certificate in PEM");
    json_object_set(updated, "authorities", authorities);
    json_object_set_new(updated, "cross_certificate", json_string(cross));
    remember_former(updated, identity);
    return true;
}

static bool find_issuer(json_t *identity, struct error *error)
{
    for (size_t i = 0; authority_at(identity, i); i++)
        if (has_issued(authority_at(identity, i), message_text(identity, "certificate")))
            return json_object_set_new(identity, "authority",
                                       json_string(authority_at(identity, i))) == 0;
    return FAIL(error, "the certificate is not from the fleet's authority");
}

json_t *identity_update(json_t *identity, const json_t *reply, struct error *error)
{
    json_t *updated = json_copy(identity);
    const json_t *trust = json_object_get(reply, "trust");
    if (message_text(reply, "certificate")[0])
        json_object_set(updated, "certificate", json_object_get(reply, "certificate"));
    if ((!trust || take_trust(updated, identity, trust, error)) && find_issuer(updated, error))
        return updated;
    json_decref(updated);
    return NULL;
}
