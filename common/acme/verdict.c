#include "common/acme/verdict.h"

#include <sys/param.h>

#include "common/base/memory.h"
#include "common/base/timestamp.h"

const char *const acme_state_names[ACME_STATE_COUNT + 1] = {"valid", "pending", "renewing",
                                                            "failed", "off"};

static const char *const advice[ACME_CAUSE_COUNT] = {
    [ACME_NO_ADDRESS] = "Its DNS does not point here yet: the authority finds no address for it. "
                        "Add its DNS record.",
    [ACME_UNREACHABLE] = "The authority cannot connect to it on port 80. Check that its DNS points "
                         "here, and that port 80 is open at all of its addresses.",
    [ACME_ELSEWHERE] = "Its DNS does not point here yet: another server answers for it on port 80. "
                       "Change its DNS record.",
    [ACME_CAA] = "Its CAA records do not allow this authority, or cannot be read. Change them in "
                 "its DNS zone.",
    [ACME_REJECTED] = "The authority refuses this name. Correct it, or take it out of the site.",
    [ACME_RATE_LIMIT] = "It has reached a rate limit of the authority. Wait, or ask the authority "
                        "to raise the limit.",
    [ACME_AUTHORITY] = "The authority has failed its order. If that goes on, check the host's CAA "
                       "records, and ask the authority.",
    [ACME_SETUP] = "Its order could not be made. See the log.",
};

static void add_sentence(struct buffer *text, const char *sentence)
{
    if (*sentence)
        buffer_format(text, "%s%s", text->length ? " " : "", sentence);
}

/* Within our own zones no CNAME is needed, so only the zone's delegation can be at fault. */
static void advise_delegation(struct buffer *text, const char *host,
                              const struct acme_reaches *reaches, bool is_alternative)
{
    const char *base = acme_is_wildcard(host) ? host + 2 : host;
    for (const struct domain *zone = reaches->zones; zone < reaches->zones + reaches->zone_count;
         zone++) {
        if (domain_is_within(span_of(base), span_of(zone->text), &(struct span){0})) {
            buffer_format(text, " Delegate %s to the surrogates, with NS records.", zone->text);
            return;
        }
    }
    if (reaches->zone_count)
        buffer_format(text,
                      " %s the DNS record \"_acme-challenge.%s CNAME _acme-challenge.%s\", and "
                      "check that %s is delegated to the surrogates.",
                      is_alternative ? "Or, while the host stays elsewhere, add" : "Add", base,
                      reaches->zones[0].text, reaches->zones[0].text);
}

static void quote(struct buffer *text, const char *about, const struct acme_failure *failure)
{
    if (failure->cause)
        buffer_format(text, " The authority said%s: \"%s\".", about, failure->detail);
}

static enum acme_cause explain_host(const struct acme_reaches *reaches,
                                    const struct acme_host *host, struct buffer *text)
{
    const struct acme_failure *http = &host->challenge_failures[ACME_HTTP];
    const struct acme_failure *dns = &host->challenge_failures[ACME_DNS];
    const struct acme_failure *chief = host->order_failure.cause ? &host->order_failure
                                       : http->cause && dns->cause != ACME_CAA ? http
                                                                               : dns;
    add_sentence(text, chief->cause == ACME_DELEGATION
                           ? "The authority does not find the challenge in its DNS."
                           : advice[chief->cause]);
    if (chief == &host->order_failure) {
        quote(text, "", chief);
        return chief->cause;
    }
    if (dns->cause == ACME_DELEGATION && chief->cause != ACME_CAA)
        advise_delegation(text, host->name, reaches, chief == http);
    add_sentence(text, reaches->by_method[chief == http ? ACME_HTTP : ACME_DNS].note);
    quote(text, " of HTTP-01", http);
    quote(text, " of DNS-01", dns);
    return chief->cause;
}

/* One failed request is no news. */
static enum acme_cause explain_general(const struct acme_standing *standing, struct buffer *text)
{
    const struct acme_account *account = &standing->account;
    if (!standing->agrees_to_terms) {
        add_sentence(text, "No certificate authority is contacted until you agree to its terms. "
                           "Set --acme-agree-terms (acme_agree_terms = yes), and reload.");
        return ACME_SETUP;
    }
    if (standing->own_trouble.message[0]) {
        buffer_format(text, "Orders have stopped: %s.", standing->own_trouble.message);
        return ACME_SETUP;
    }
    if (!account->failure.cause ||
        (account->failure.cause == ACME_AUTHORITY && account->failures < 3))
        return ACME_NO_CAUSE;
    buffer_format(text, "The certificate authority at %s. %s", account->failure.detail,
                  account->failure.cause == ACME_RATE_LIMIT ? "Orders go on when it allows them."
                  : account->failure.cause == ACME_SETUP
                      ? "Correct the --acme settings, and reload."
                      : "Check the network, --acme-directory and --acme-ca.");
    return account->failure.cause;
}

static const char *find_obstacle(const struct acme_reaches *reaches,
                                 const struct acme_record *record, const struct acme_host *host)
{
    enum acme_method method;
    if (!acme_host_choose_method(host, reaches, &method))
        return reaches->by_method[acme_is_wildcard(host->name) ? ACME_DNS : ACME_HTTP].note;
    return record->order.is_held_up && words_contain(&record->order.names, host->name)
               ? reaches->by_method[method].note
               : "";
}

static bool has_failure(const struct acme_host *host)
{
    return host->order_failure.cause || host->challenge_failures[ACME_HTTP].cause ||
           host->challenge_failures[ACME_DNS].cause;
}

static void find_fault(struct acme_verdict *verdict, const struct acme_standing *standing,
                       const struct acme_record *record, const struct acme_host *host, int64_t now)
{
    struct buffer text = {0};
    const char *obstacle = find_obstacle(&standing->reaches, record, host);
    bool is_tried_now = host->prompt_tries && acme_host_may_order(host) <= now;
    if ((verdict->cause = explain_general(standing, &text))) {
        verdict->is_general = true;
    } else if (*obstacle) {
        verdict->cause = ACME_SETUP;
        add_sentence(&text, obstacle);
    } else if (has_failure(host) && !is_tried_now) {
        verdict->cause = explain_host(&standing->reaches, host, &text);
    } else if (!verdict->certificate && acme_account_bar_on(&standing->account, host->name) > now) {
        verdict->cause = ACME_RATE_LIMIT;
        add_sentence(&text, advice[ACME_RATE_LIMIT]);
    }
    verdict->text = text.data;
}

/* ARI asks for a renewal at once by a window that is long past. */
static bool is_overdue(const struct acme_certificate *certificate, int64_t now)
{
    int64_t usual = certificate->expires - (certificate->expires - certificate->starts) / 3;
    return now > (MAX(certificate->renews, usual) + certificate->expires) / 2;
}

struct acme_verdict acme_judge(const struct acme_standing *standing,
                               const struct acme_record *record, const struct acme_host *host,
                               int64_t now)
{
    const struct acme_account *account = &standing->account;
    struct acme_verdict verdict = {.state = record->is_on ? ACME_STATE_VALID : ACME_STATE_OFF,
                                   .certificate = acme_record_certificate(record, host->name)};
    bool is_ordered = words_contain(&record->order.names, host->name);
    bool is_due = is_ordered || acme_host_renews(record, host, account->directory) <= now;
    if (!record->is_on || !is_due)
        return verdict;
    find_fault(&verdict, standing, record, host, now);
    verdict.state = verdict.cause         ? ACME_STATE_FAILED
                    : verdict.certificate ? ACME_STATE_RENEWING
                                          : ACME_STATE_PENDING;
    verdict.is_overdue =
        verdict.state == ACME_STATE_RENEWING && is_overdue(verdict.certificate, now);
    int64_t own = is_ordered ? 0 : MAX(acme_host_due(record, host, account), standing->next_order);
    int64_t next = MAX(own, acme_account_paused_until(account));
    verdict.next_attempt = next > now && standing->agrees_to_terms ? next : 0;
    return verdict;
}

/* ---- In JSON ---- */

static json_t *describe_time(int64_t instant)
{
    return instant ? json_string(timestamp_format(instant).text) : NULL;
}

static json_t *describe_host(const struct acme_standing *standing, const struct acme_record *record,
                             const struct acme_host *host, int64_t now)
{
    struct acme_verdict verdict = acme_judge(standing, record, host, now);
    const struct acme_certificate *certificate = verdict.certificate;
    bool is_valid = verdict.state == ACME_STATE_VALID;
    enum acme_method method = acme_is_wildcard(host->name) ? ACME_DNS : host->method;
    int64_t renews = is_valid ? acme_host_renews(record, host, standing->account.directory) : 0;
    // clang-format off
    json_t *row = json_pack("{ss ss ss* so* so* ss* ss* so*}",
        "host", host->name,
        "state", acme_state_names[verdict.state],
        "method", is_valid ? acme_method_names[method] : NULL,
        "expires", describe_time(certificate ? certificate->expires : 0),
        "renews", describe_time(renews),
        "cause", verdict.cause ? acme_cause_names[verdict.cause] : NULL,
        "error", verdict.text,
        "next_attempt", describe_time(verdict.next_attempt));
    // clang-format on
    free(verdict.text);
    return row;
}

json_t *acme_describe(const struct acme_standing *standing, const struct acme_record *record,
                      int64_t now)
{
    json_t *hosts = json_array();
    for (size_t i = 0; i < record->host_count; i++)
        json_array_append_new(hosts, describe_host(standing, record, &record->hosts[i], now));
    return json_pack("{ss sb so}", "site", record->site, "acme", record->is_on, "hosts", hosts);
}

json_t *acme_describe_account(const struct acme_standing *standing)
{
    struct buffer error = {0};
    explain_general(standing, &error);
    json_t *account =
        json_pack("{ss sb ss* ss* sb ss*}", "directory", standing->account.directory,
                  "terms_agreed", standing->agrees_to_terms, "account", standing->account.url,
                  "thumbprint", standing->thumbprint[0] ? standing->thumbprint : NULL,
                  "replacing_key", standing->is_replacing_key, "error", error.data);
    buffer_free(&error);
    return account;
}
