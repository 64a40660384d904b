#include <openssl/err.h>
#include <openssl/pem.h>

#include "common/base/memory.h"
#include "common/protocol/pki.h"
#include "tests/unit/common/support.h"

#define SIXTY_FOUR "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"

struct pair {
    char *key;
    char *certificate;
};

static EVP_PKEY *parse_key(const char *text)
{
    BIO *stream = BIO_new_mem_buf(text, -1);
    EVP_PKEY *key = PEM_read_bio_PrivateKey(stream, NULL, NULL, NULL);
    BIO_free(stream);
    assert_non_null(key);
    return key;
}

static struct pair make_pair(void)
{
    struct error error;
    struct pair pair = {pki_make_key(&error), NULL};
    EVP_PKEY *key = parse_key(pair.key);
    X509 *certificate = X509_new();
    X509_gmtime_adj(X509_getm_notBefore(certificate), 0);
    X509_gmtime_adj(X509_getm_notAfter(certificate), 60);
    X509_set_pubkey(certificate, key);
    assert_true(X509_sign(certificate, key, EVP_sha256()) > 0);
    pair.certificate = pki_certificate_text(certificate);
    X509_free(certificate);
    EVP_PKEY_free(key);
    return pair;
}

static void free_pair(struct pair pair)
{
    free(pair.key);
    free(pair.certificate);
}

TEST(the_digest_is_sha_256)
{
    struct pki_digest digest = pki_digest_of(SPAN("abc"));
    assert_string_equal(digest.text,
                        "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
}

TEST(a_request_is_signed_by_its_key)
{
    struct error error;
    char *key = pki_make_key(&error);
    char *text = pki_make_request(key, "paris", &error);
    BIO *stream = BIO_new_mem_buf(text, -1);
    X509_REQ *request = PEM_read_bio_X509_REQ(stream, NULL, NULL, NULL);
    EVP_PKEY *signer = parse_key(key);
    assert_int_equal(X509_REQ_verify(request, signer), 1);
    assert_int_equal(EVP_PKEY_get_bits(signer), 256);
    assert_null(pki_make_request("no key", "paris", &error));
    EVP_PKEY_free(signer);
    X509_REQ_free(request);
    BIO_free(stream);
    free(text);
    free(key);
}

TEST(only_a_certificate_that_is_alone_has_a_fingerprint)
{
    struct pair first = make_pair();
    struct pair second = make_pair();
    struct pki_digest one;
    struct pki_digest other;
    assert_true(pki_fingerprint(span_of(first.certificate), &one));
    assert_true(pki_fingerprint(span_of(second.certificate), &other));
    assert_string_not_equal(one.text, other.text);
    char *riders[] = {
        memory_format("%s%s", first.certificate, second.certificate),
        memory_format("%s%s", first.key, first.certificate),
        memory_format("%sand a word", first.certificate),
        memory_format("%.100s", first.certificate),
        memory_copy_text(""),
    };
    for (size_t i = 0; i < COUNT_OF(riders); i++) {
        assert_false(pki_fingerprint(span_of(riders[i]), &one));
        free(riders[i]);
    }
    free_pair(first);
    free_pair(second);
}

TEST(a_key_id_is_half_the_digest_of_the_public_key)
{
    struct pair pair = make_pair();
    X509 *certificate = pki_certificate_read(span_of(pair.certificate));
    EVP_PKEY *key = parse_key(pair.key);
    unsigned char *der = NULL;
    int length = i2d_PUBKEY(key, &der);
    struct pki_digest digest = pki_digest_of((struct span){(char *)der, (size_t)length});
    struct pki_key_id id;
    assert_true(pki_key_id_of(certificate, &id));
    digest.text[32] = '\0';
    assert_string_equal(id.text, digest.text);
    OPENSSL_free(der);
    EVP_PKEY_free(key);
    X509_free(certificate);
    free_pair(pair);
}

TEST(a_token_may_carry_a_fingerprint)
{
    struct pki_digest fingerprint;
    assert_true(pki_token_fingerprint("sgt1." SIXTY_FOUR ".secret", &fingerprint));
    assert_string_equal(fingerprint.text, SIXTY_FOUR);
    assert_false(pki_token_fingerprint(SIXTY_FOUR, &fingerprint));
    assert_false(pki_token_fingerprint("sgt1." SIXTY_FOUR, &fingerprint));
    assert_false(pki_token_fingerprint("sgt1." SIXTY_FOUR "0.secret", &fingerprint));
    assert_false(pki_token_fingerprint("sgt1.abc.secret", &fingerprint));
}

TEST(an_identity_is_a_leaf_its_key_and_the_rest_of_the_chain)
{
    struct pair leaf = make_pair();
    struct pair issuer = make_pair();
    char *chain = memory_format("%s%s", leaf.certificate, issuer.certificate);
    struct pki_identity identity;
    struct error error;
    assert_true(pki_identity_read(&identity, chain, leaf.key, &error));
    assert_int_equal(sk_X509_num(identity.chain), 1);
    pki_identity_free(&identity);

    char *other_key = pki_make_key(&error);
    assert_false(pki_identity_read(&identity, chain, other_key, &error));
    assert_contains(error.message, "does not match any certificate");
    free(other_key);
    assert_null(identity.leaf);
    assert_false(pki_identity_read(&identity, leaf.key, leaf.key, &error));
    assert_contains(error.message, "no certificate");
    chain[strlen(chain) - 100] = '\0';
    assert_false(pki_identity_read(&identity, chain, leaf.key, &error));
    assert_contains(error.message, "damaged");
    assert_int_equal(ERR_peek_error(), 0);
    free(chain);
    free_pair(leaf);
    free_pair(issuer);
}

TEST(an_encrypted_key_is_refused_without_a_prompt)
{
    struct pair pair = make_pair();
    EVP_PKEY *key = parse_key(pair.key);
    BIO *stream = BIO_new(BIO_s_mem());
    PEM_write_bio_PrivateKey(stream, key, EVP_aes_128_cbc(), NULL, 0, NULL, "passphrase");
    BIO_write(stream, "", 1);
    char *encrypted = NULL;
    BIO_get_mem_data(stream, &encrypted);
    struct pki_identity identity;
    struct error error;
    assert_false(pki_identity_read(&identity, pair.certificate, encrypted, &error));
    assert_contains(error.message, "encrypted");
    BIO_free(stream);
    EVP_PKEY_free(key);
    free_pair(pair);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_digest_is_sha_256),
        cmocka_unit_test(a_request_is_signed_by_its_key),
        cmocka_unit_test(only_a_certificate_that_is_alone_has_a_fingerprint),
        cmocka_unit_test(a_key_id_is_half_the_digest_of_the_public_key),
        cmocka_unit_test(a_token_may_carry_a_fingerprint),
        cmocka_unit_test(an_identity_is_a_leaf_its_key_and_the_rest_of_the_chain),
        cmocka_unit_test(an_encrypted_key_is_refused_without_a_prompt),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
