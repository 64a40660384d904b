/* OpenSSL must give what GnuTLS would, also where it is too slow to be used. */
#include <gnutls/gnutls.h>
#include <ngtcp2/ngtcp2_crypto.h>

#include "surrogated/front/quic/sealer.h"
#include "tests/unit/unit.h"

enum {
    PHASE_0 = 0x43,
    PHASE_1 = 0x47,
    HANDSHAKE = 0xe3
};

struct packet {
    uint8_t bytes[1400 + 16];
};

static const uint8_t keys[][32] = {{1}, {2}, {3}, {4}};

/* `key` is the one that GnuTLS has. */
static struct packet seal(struct sealer *sealer, const uint8_t *key, size_t length,
                          uint8_t first_byte)
{
    intptr_t cipher = length == 16 ? GNUTLS_CIPHER_AES_128_GCM : GNUTLS_CIPHER_AES_256_GCM;
    ngtcp2_crypto_aead aead = {(void *)cipher, 16}; // NOLINT(performance-no-int-to-ptr)
    ngtcp2_crypto_aead_ctx context;
    const uint8_t nonce[12] = {9};
    const uint8_t header[11] = {first_byte, 7};
    struct packet packet = {{"some frames"}};
    assert_int_equal(ngtcp2_crypto_aead_ctx_encrypt_init(&context, &aead, key, sizeof nonce), 0);
    sealer_use(sealer);
    assert_int_equal(sealer_encrypt(packet.bytes, &aead, &context, packet.bytes, 1400, nonce,
                                    sizeof nonce, header, sizeof header),
                     0);
    sealer_use(NULL);
    ngtcp2_crypto_aead_ctx_free(&context);
    return packet;
}

/* GnuTLS is given the last key, so that the result shows who did it. */
static void expect_key(struct sealer *sealer, size_t length, uint8_t first_byte, const uint8_t *key)
{
    struct packet sealed = seal(sealer, keys[3], length, first_byte);
    struct packet expected = seal(NULL, key, length, first_byte);
    assert_memory_equal(sealed.bytes, expected.bytes, sizeof sealed.bytes);
}

TEST(each_key_phase_has_its_key_and_the_handshake_is_left_to_gnutls)
{
    for (size_t length = 16; length <= 32; length += 16) {
        struct sealer sealer = {0};
        expect_key(&sealer, length, PHASE_0, keys[3]);
        sealer_add_key(&sealer, keys[0], length);
        expect_key(&sealer, length, HANDSHAKE, keys[3]);
        expect_key(&sealer, length, PHASE_0, keys[0]);
        sealer_add_key(&sealer, keys[1], length);
        expect_key(&sealer, length, PHASE_0, keys[0]);
        expect_key(&sealer, length, PHASE_1, keys[1]);
        sealer_add_key(&sealer, keys[2], length);
        expect_key(&sealer, length, PHASE_1, keys[1]);
        expect_key(&sealer, length, PHASE_0, keys[2]);
        sealer_free(&sealer);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_key_phase_has_its_key_and_the_handshake_is_left_to_gnutls),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
