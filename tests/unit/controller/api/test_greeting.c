/* With the hello of a real surrogate, since a fleet that is not recognised takes thrice the memory.
 */
#include <openssl/ssl.h>

#include "common/protocol/pki.h"
#include "controller/api/server/greeting.h"
#include "surrogated/upstream/trust.h"
#include "tests/unit/common/support.h"

static char bytes[GREETING_LONGEST];

static struct span hello_to(const char *name)
{
    SSL_CTX *context = trust_only(NULL);
    SSL *ssl = trust_connection(context, name);
    SSL_set_bio(ssl, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
    assert_int_equal(SSL_get_error(ssl, SSL_do_handshake(ssl)), SSL_ERROR_WANT_READ);
    int length = BIO_read(SSL_get_wbio(ssl), bytes, sizeof bytes);
    SSL_free(ssl);
    SSL_CTX_free(context);
    return (struct span){bytes, (size_t)length};
}

static void a_surrogate_is_known_by_its_whole_hello(void **state)
{
    (void)state;
    struct span hello = hello_to(PKI_CONTROLLER_NAME);
    assert_int_equal(greeting_length(hello), hello.length);
    assert_int_equal(greeting_kind(hello), CONNECTION_FLEET);
    for (struct span part = {bytes, 1}; part.length < hello.length; part.length++) {
        assert_true(greeting_length(part) > part.length);
        assert_int_equal(greeting_kind(part), CONNECTION_TLS);
    }
}

static void others_are_not_taken_for_surrogates(void **state)
{
    (void)state;
    assert_int_equal(greeting_kind(hello_to("controller.example.net")), CONNECTION_TLS);
    assert_int_equal(greeting_kind(SPAN("GET")), CONNECTION_PLAIN);
    assert_int_equal(greeting_length(SPAN("G")), 1);
    assert_int_equal(greeting_length(SPAN("\x16\x03\x01\xff\xff")), 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_surrogate_is_known_by_its_whole_hello),
        cmocka_unit_test(others_are_not_taken_for_surrogates),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
