#include "common/acme/settings.h"

#include <stdlib.h>
#include <xxhash.h>

#include "common/acme/jws.h"
#include "common/base/files.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "common/protocol/pki.h"
#include "common/protocol/secret.h"
#include "common/routing/domain.h"

enum {
    LONGEST_URL = 2048,
    LETS_ENCRYPT_ORDERS = 300
};

static bool is_one_ascii_word(const char *text)
{
    for (const char *at = text; *at; at++)
        if (*at <= ' ' || *at > '~')
            return false;
    return *text && strlen(text) <= LONGEST_URL;
}

bool acme_url_server(const char *url, struct server_url *server, struct error *error)
{
    const char *slashes = strstr(url, "//");
    const char *path = slashes ? strchr(slashes + 2, '/') : NULL;
    char *start = span_copy((struct span){url, path ? (size_t)(path - url) : strlen(url)});
    bool valid = server_url_parse(start, server, error);
    free(start);
    return valid;
}

bool acme_check_url(const char *text, struct error *error)
{
    struct server_url server;
    return (is_one_ascii_word(text) || FAIL(error, "must be a URL, in ASCII and with no space")) &&
           acme_url_server(text, &server, error) &&
           (server.secure || server_url_is_loopback(&server) ||
            FAIL(error, "must start with https://"));
}

/* RFC 8555 section 7.3 allows one address, and no header fields after it. */
bool acme_check_email(const char *text, struct error *error)
{
    const char *at = strchr(text, '@');
    return (is_one_ascii_word(text) && at && at > text && !strpbrk(text, ",?:<>") &&
            domain_parse(at + 1, &(struct domain){0}, error)) ||
           FAIL(error, "must be one mail address, such as admin@example.net");
}

bool acme_check_kid(const char *text, struct error *error)
{
    return is_one_ascii_word(text) || FAIL(error, "must be the key id that the authority gave you");
}

static bool check_ca_file(const char *path, struct error *error)
{
    struct buffer text = {0};
    bool is_read = files_read(path, 16 * MIB, &text, error);
    const char *first = strstr(buffer_span(&text).data, "-----BEGIN CERTIFICATE");
    X509 *certificate =
        first ? pki_certificate_read((struct span){first, strnlen(first, MIB)}) : NULL;
    bool valid = is_read && (certificate || FAIL(error, "%s holds no certificate in PEM", path));
    X509_free(certificate);
    buffer_free(&text);
    if (!valid)
        error_prefix(error, "--acme-ca");
    return valid;
}

static bool read_eab_key(struct acme_settings *settings, struct error *error)
{
    struct buffer key = {0};
    settings->eab_key = secret_read_file(settings->eab_key_file, error);
    bool valid = settings->eab_key &&
                 (base64url_decode(settings->eab_key, &key) ||
                  FAIL(error, "%s must hold the key in base64url, as the authority gave it",
                       settings->eab_key_file));
    buffer_free(&key);
    if (!valid)
        error_prefix(error, "--acme-eab-key-file");
    return valid;
}

static bool is_lets_encrypt(const char *directory)
{
    struct server_url server;
    return acme_url_server(directory, &server, &(struct error){0}) &&
           domain_is_within(span_of(server.host), SPAN("letsencrypt.org"), &(struct span){0});
}

bool acme_settings_finish(struct acme_settings *settings, struct error *error)
{
    if (!settings->directory)
        settings->directory = memory_copy_text(ACME_USUAL_DIRECTORY);
    if (!settings->max_orders && is_lets_encrypt(settings->directory))
        settings->max_orders = LETS_ENCRYPT_ORDERS;
    if (!settings->eab_kid != !settings->eab_key_file)
        return FAIL(error, "--acme-eab-kid and --acme-eab-key-file: give both, or neither");
    if (settings->ca_file && !check_ca_file(settings->ca_file, error))
        return false;
    const char *authorities = getenv("SSL_CERT_FILE"); /* which libcurl does not read by itself */
    if (!settings->ca_file && authorities && *authorities)
        settings->ca_file = memory_copy_text(authorities);
    return !settings->eab_key_file || read_eab_key(settings, error);
}

#define TEXTS_OF(settings)                                                                      \
    {                                                                                           \
        &(settings)->directory, &(settings)->email, &(settings)->ca_file, &(settings)->eab_kid, \
            &(settings)->eab_key_file, &(settings)->eab_key                                     \
    }

struct acme_settings acme_settings_copy(const struct acme_settings *settings)
{
    struct acme_settings copy = *settings;
    char **texts[] = TEXTS_OF(&copy);
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        *texts[i] = *texts[i] ? memory_copy_text(*texts[i]) : NULL;
    return copy;
}

uint64_t acme_settings_hash(const struct acme_settings *settings)
{
    char *const *texts[] = TEXTS_OF(settings);
    uint64_t hash = 0;
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        hash = XXH3_64bits_withSeed(*texts[i], *texts[i] ? strlen(*texts[i]) : 0, hash);
    return hash;
}

void acme_settings_free(struct acme_settings *settings)
{
    char **texts[] = TEXTS_OF(settings);
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        free(*texts[i]);
    *settings = (struct acme_settings){0};
}
