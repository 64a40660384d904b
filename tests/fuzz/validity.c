/* A certificate in DER, whose validity is read without its key. */
#include <openssl/err.h>
#include <openssl/pem.h>

#include "controller/core/x509.h"
#include "tests/fuzz/fuzz.h"

void fuzz_validity(struct span input)
{
    BIO *stream = BIO_new(BIO_s_mem());
    PEM_write_bio(stream, PEM_STRING_X509, "", (const unsigned char *)input.data,
                  (long)input.length);
    BIO_write(stream, "", 1);
    char *pem;
    BIO_get_mem_data(stream, &pem);
    int64_t starts;
    int64_t expires;
    bool is_read = x509_read_validity(pem, &starts, &expires);
    X509 *whole = pki_certificate_read(span_of(pem));
    if (whole && (!is_read || starts != pki_instant(X509_get0_notBefore(whole)) ||
                  expires != pki_instant(X509_get0_notAfter(whole))))
        abort();
    X509_free(whole);
    BIO_free(stream);
    ERR_clear_error();
}
