#include "controller/sites/certificates.h"

#include <arpa/inet.h>
#include <openssl/x509v3.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/timestamp.h"
#include "controller/acme/issuance.h"
#include "controller/core/site_lookup.h"
#include "controller/core/x509.h"
#include "controller/db/acme.h"
#include "controller/db/certificates.h"

/* As clients judge it: by the alternative names alone (RFC 9525, section 2). */
static bool names_host(X509 *leaf, const char *host)
{
    char *bare =
        span_copy(*host == '[' ? (struct span){host + 1, strcspn(host + 1, "]")} : span_of(host));
    bool named = X509_check_ip_asc(leaf, bare, 0) == 1 ||
                 X509_check_host(leaf, bare, 0, X509_CHECK_FLAG_NEVER_CHECK_SUBJECT, NULL) == 1;
    free(bare);
    return named;
}

static bool serves(X509 *leaf, const char *host)
{
    return strcmp(host, "*") == 0 || names_host(leaf, host);
}

static json_t *describe_name(const GENERAL_NAME *name)
{
    if (name->type != GEN_DNS && name->type != GEN_IPADD)
        return NULL;
    const ASN1_STRING *value = GENERAL_NAME_get0_value(name, NULL);
    const char *bytes = (const char *)ASN1_STRING_get0_data(value);
    size_t length = (size_t)ASN1_STRING_length(value);
    if (name->type == GEN_DNS)
        return memchr(bytes, '\0', length) ? NULL : json_stringn(bytes, length);
    char text[INET6_ADDRSTRLEN];
    int family = length == 4 ? AF_INET : length == 16 ? AF_INET6 : AF_UNSPEC;
    return inet_ntop(family, bytes, text, sizeof text) ? json_string(text) : NULL;
}

static json_t *list_names(const X509 *leaf)
{
    json_t *list = json_array();
    GENERAL_NAMES *names = X509_get_ext_d2i(leaf, NID_subject_alt_name, NULL, NULL);
    for (int i = 0; i < sk_GENERAL_NAME_num(names); i++)
        json_array_append_new(list, describe_name(sk_GENERAL_NAME_value(names, i)));
    GENERAL_NAMES_free(names);
    return list;
}

static json_t *describe_issuer(const X509 *leaf)
{
    BIO *stream = BIO_new(BIO_s_mem());
    char *text = NULL;
    long length = 0;
    if (stream && X509_NAME_print_ex(stream, X509_get_issuer_name(leaf), 0, XN_FLAG_RFC2253) > 0)
        length = BIO_get_mem_data(stream, &text);
    json_t *issuer = json_stringn(text ? text : "", (size_t)length);
    BIO_free(stream);
    return issuer;
}

static int64_t expiry_of(const X509 *certificate)
{
    return pki_instant(X509_get0_notAfter(certificate));
}

static json_t *list_warnings(X509 *leaf, const struct site *site)
{
    json_t *warnings = json_array();
    for (size_t i = 0; !site->acme && i < site->hosts.count; i++)
        if (!serves(leaf, site->hosts.items[i]))
            json_array_append_new(
                warnings, json_sprintf("it does not name the host %s", site->hosts.items[i]));
    int64_t start = pki_instant(X509_get0_notBefore(leaf));
    if (start > clock_wall())
        json_array_append_new(
            warnings, json_sprintf("it is not valid before %s", timestamp_format(start).text));
    if (expiry_of(leaf) <= clock_wall())
        json_array_append_new(warnings, json_string("it has expired"));
    return warnings;
}

static json_t *describe(X509 *leaf, const struct site *site, bool is_obtained)
{
    struct pki_digest fingerprint = {""};
    pki_fingerprint_of(leaf, &fingerprint);
    json_t *view =
        json_pack("{ss so so ss ss so}", "site", site->name, "names", list_names(leaf), "issuer",
                  describe_issuer(leaf), "expires", timestamp_format(expiry_of(leaf)).text,
                  "fingerprint", fingerprint.text, "warnings", list_warnings(leaf, site));
    if (is_obtained)
        json_object_set_new(view, "acme", json_true());
    return view;
}

static bool refuse_absent(const char *site, struct fault *fault)
{
    return REFUSE(fault, FAULT_ABSENT, "site \"%s\" has no certificate", site);
}

static char *find_obtained(struct transaction *transaction, const char *site)
{
    struct acme_row *row = db_acme_record(transaction, site);
    struct acme_record record = acme_record_from_json(site, row ? row->record : NULL);
    const struct acme_certificate *found = NULL;
    for (size_t i = 0; !found && i < record.host_count; i++)
        found = acme_record_certificate(&record, record.hosts[i].name);
    char *chain = found ? memory_copy_text(found->chain) : NULL;
    acme_record_free(&record);
    rows_free(row);
    return chain;
}

json_t *certificates_show(struct fleet *fleet, const char *site, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    struct site definition;
    if (!sites_load(transaction, site, &definition, fault))
        return fleet_finish_read(transaction, NULL, fault);
    char *chain = db_certificate(transaction, site);
    bool is_obtained = !chain && (chain = find_obtained(transaction, site));
    X509 *leaf = chain ? pki_certificate_read(span_of(chain)) : NULL;
    json_t *view = leaf ? describe(leaf, &definition, is_obtained) : NULL;
    if (!leaf && definition.acme)
        fault_set(fault, FAULT_ABSENT,
                  "site \"%s\" has no certificate yet; \"surrogatectl acme status %s\" says why",
                  site, site);
    else if (!leaf)
        refuse_absent(site, fault);
    X509_free(leaf);
    free(chain);
    site_free(&definition);
    return fleet_finish_read(transaction, view, fault);
}

void certificates_walk(struct transaction *transaction, validity_visitor *visit, void *context)
{
    struct certificate_rows rows = db_certificates(transaction);
    for (size_t i = 0; i < rows.count; i++) {
        int64_t starts;
        int64_t expires;
        if (x509_read_validity(rows.items[i].chain, &starts, &expires))
            visit(context, rows.items[i].site, starts, expires);
    }
    rows_free(rows.items);
}

struct expiries {
    enum certificate_scope scope;
    json_t *by_site;
};

static void note_expiry(void *context, const char *site, const char *host,
                        const struct acme_verdict *verdict)
{
    (void)host;
    const struct expiries *expiries = context;
    const struct acme_certificate *certificate = verdict->certificate;
    const json_t *earlier = json_object_get(expiries->by_site, site);
    if (certificate && (expiries->scope == CERTIFICATES_ALL || verdict->state == ACME_STATE_OFF) &&
        (!earlier || certificate->expires < field_integer(earlier, "expires")))
        json_object_set_new(expiries->by_site, site,
                            json_pack("{sI sI}", "starts", (json_int_t)certificate->starts,
                                      "expires", (json_int_t)certificate->expires));
}

void certificates_walk_obtained(struct fleet *fleet, struct transaction *transaction,
                                enum certificate_scope scope, validity_visitor *visit,
                                void *context)
{
    struct expiries expiries = {scope, json_object()};
    acme_board_visit(issuance_board(fleet), note_expiry, &expiries);
    const char *site;
    json_t *validity;
    json_object_foreach (expiries.by_site, site, validity) {
        char *uploaded = db_certificate(transaction, site);
        if (!uploaded)
            visit(context, site, field_integer(validity, "starts"),
                  field_integer(validity, "expires"));
        free(uploaded);
    }
    json_decref(expiries.by_site);
}

static bool check_usable(const struct pki_identity *identity, struct error *error)
{
    for (int i = 0; i < sk_X509_num(identity->chain); i++) {
        if (!x509_check_strength(sk_X509_value(identity->chain, i), error)) {
            error_prefix(error, "certificate %d of the chain", i + 2);
            return false;
        }
    }
    int64_t expiry = expiry_of(identity->leaf);
    return x509_check_strength(identity->leaf, error) &&
           (expiry > clock_wall() ||
            FAIL(error, "the certificate expired at %s", timestamp_format(expiry).text));
}

/* The certificate as the API shows it, if it is of use to the site. */
static json_t *judge(struct transaction *transaction, const char *site, X509 *leaf,
                     struct fault *fault)
{
    struct site definition;
    if (!sites_load(transaction, site, &definition, fault))
        return NULL;
    bool useful = false;
    for (size_t i = 0; i < definition.hosts.count; i++)
        useful = useful || serves(leaf, definition.hosts.items[i]);
    json_t *view = useful ? describe(leaf, &definition, false) : NULL;
    if (!useful)
        fault_set(fault, FAULT_INVALID,
                  "the certificate's alternative names include none of the hosts of site \"%s\"",
                  site);
    site_free(&definition);
    return view;
}

static json_t *store(struct fleet *fleet, const char *site, X509 *leaf, const char *chain,
                     const char *key, struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    json_t *view = judge(transaction, site, leaf, fault);
    if (!view) {
        fleet_abandon(transaction, fault);
        return NULL;
    }
    db_put_certificate(transaction, site, chain, key);
    if (!fleet_publish_site(fleet, transaction, site, &fault->error)) {
        json_decref(view);
        return NULL;
    }
    log_info("site %s has a new certificate", site);
    return view;
}

/* The chain is stored in order, since all who read it later take its first for the site's own. */
json_t *certificates_put(struct fleet *fleet, const char *site, const char *bundle, const char *key,
                         struct fault *fault)
{
    struct pki_identity identity;
    char *chain = NULL;
    json_t *view = NULL;
    if (!pki_identity_read(&identity, bundle, key, &fault->error) ||
        !check_usable(&identity, &fault->error))
        fault->kind = FAULT_INVALID;
    else if (!(chain = pki_identity_chain_text(&identity)))
        fault_set(fault, FAULT_INTERNAL, "cannot encode the certificates");
    else
        view = store(fleet, site, identity.leaf, chain, key, fault);
    free(chain);
    pki_identity_free(&identity);
    return view;
}

static bool refuse_deletion(struct transaction *transaction, const char *site, struct fault *fault)
{
    char *obtained = find_obtained(transaction, site);
    if (obtained)
        fault_set(
            fault, FAULT_ABSENT,
            "site \"%s\" has no uploaded certificate, and those from ACME stay until they expire",
            site);
    else
        refuse_absent(site, fault);
    free(obtained);
    return false;
}

bool certificates_delete(struct fleet *fleet, const char *site, struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    bool deleted =
        sites_require(transaction, site, fault) &&
        (db_delete_certificate(transaction, site) || refuse_deletion(transaction, site, fault));
    return deleted ? fleet_publish_site(fleet, transaction, site, &fault->error)
                   : fleet_abandon(transaction, fault);
}
