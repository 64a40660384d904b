/* The ACME settings, which the controller and a lone surrogate share. */
#pragma once

#include "common/config/settings.h"

#define ACME_USUAL_DIRECTORY "https://acme-v02.api.letsencrypt.org/directory"

struct acme_settings {
    bool agrees_to_terms;
    char *directory;
    char *email;
    char *ca_file;
    char *eab_kid;
    char *eab_key_file;
    int64_t max_orders; /* in ACME_ORDER_PERIOD; 0 for no limit */

    char *eab_key; /* what its file holds */
};

#define ACME_ORDER_PERIOD (3 * HOUR)

/* The rows for a daemon's table. `at` is where its settings have the struct. */
#define ACME_AT(at, member) ((at) + offsetof(struct acme_settings, member))
// clang-format off
#define ACME_SETTING_ROWS(at)                                                                      \
    {"acme-agree-terms", SETTING_BOOLEAN, ACME_AT(at, agrees_to_terms),                            \
     .help = "Agree to the certificate authority's terms; else none is contacted"},                \
    {"acme-directory", SETTING_TEXT, ACME_AT(at, directory), "URL",                                \
     .help = "That authority's ACME directory [Let's Encrypt's]", .check = acme_check_url},        \
    {"acme-email", SETTING_TEXT, ACME_AT(at, email), "ADDRESS",                                    \
     .help = "Where the authority can reach you", .check = acme_check_email},                      \
    {"acme-ca", SETTING_TEXT, ACME_AT(at, ca_file), "FILE",                                        \
     .help = "Verify the directory's server by these CAs, not the system's"},                      \
    {"acme-eab-kid", SETTING_TEXT, ACME_AT(at, eab_kid), "ID",                                     \
     .help = "The key id for external account binding", .check = acme_check_kid},                  \
    {"acme-eab-key-file", SETTING_TEXT, ACME_AT(at, eab_key_file), "FILE",                         \
     .help = "A file with the HMAC key of that id"},                                               \
    {"acme-max-orders", SETTING_NUMBER, ACME_AT(at, max_orders), "N", .least = 1, .most = 1000000, \
     .help = "New orders in 3 hours [300 at Let's Encrypt, else no limit]"}
// clang-format on

/* An https URL, or an http URL on loopback. */
bool acme_check_url(const char *text, struct error *error);
bool acme_check_email(const char *text, struct error *error);
bool acme_check_kid(const char *text, struct error *error);

/* The server of a URL with any path. */
bool acme_url_server(const char *url, struct server_url *server, struct error *error);

/* Blocks. Checks the settings against each other, reads their files and fills in the defaults. */
bool acme_settings_finish(struct acme_settings *settings, struct error *error);

struct acme_settings acme_settings_copy(const struct acme_settings *settings);

/* A hash of all that can make an authority refuse the account. */
uint64_t acme_settings_hash(const struct acme_settings *settings);

/* It leaves them zeroed, so it may precede settings_free. */
void acme_settings_free(struct acme_settings *settings);
