#include "controller/status/certificate_problems.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/timestamp.h"
#include "common/protocol/pki.h"
#include "controller/acme/issuance.h"
#include "controller/sites/certificates.h"

struct survey {
    problem_sink *add;
    void *context;
    int64_t now;

    /* A fault that holds up all hosts is one problem. */
    size_t waiting;
    char *first_waiting;
    char *general_text;
};

static void survey_uploaded(void *context, const char *site, int64_t start, int64_t expiry)
{
    const struct survey *survey = context;
    if (expiry - survey->now < PKI_EXPIRY_NOTICE)
        survey->add(survey->context, "certificate_expiry", site,
                    json_sprintf("The certificate of site %s %s at %s. Put a new one, or delete it "
                                 "and use acme.",
                                 site, expiry > survey->now ? "expires" : "expired",
                                 timestamp_format(expiry).text));
    else if (start > survey->now)
        survey->add(survey->context, "certificate_start", site,
                    json_sprintf("The certificate of site %s is not valid before %s. Put one that "
                                 "is valid now.",
                                 site, timestamp_format(start).text));
}

static json_t *word_failure(const char *site, const char *host, const struct acme_verdict *verdict,
                            int64_t now)
{
    struct buffer text = {0};
    const struct acme_certificate *held = verdict->certificate;
    if (held)
        buffer_format(&text, "Host %s of site %s cannot renew its certificate, which %s at %s. ",
                      host, site, held->expires > now ? "expires" : "expired",
                      timestamp_format(held->expires).text);
    else
        buffer_format(&text, "Host %s of site %s cannot get a certificate. ", host, site);
    buffer_append_text(&text, verdict->text);
    if (verdict->next_attempt)
        buffer_format(&text, " The next attempt is at %s.",
                      timestamp_format(verdict->next_attempt).text);
    json_t *words = json_string(text.data);
    buffer_free(&text);
    return words;
}

static void survey_host(void *context, const char *site, const char *host,
                        const struct acme_verdict *verdict)
{
    struct survey *survey = context;
    if (verdict->is_overdue)
        survey->add(
            survey->context, "acme_host", host,
            json_sprintf("Host %s of site %s is overdue for renewal: its certificate is valid "
                         "until %s. See the controller's log, and --acme-max-orders.",
                         host, site, timestamp_format(verdict->certificate->expires).text));
    if (verdict->state != ACME_STATE_FAILED)
        return;
    if (!verdict->is_general) {
        survey->add(survey->context, "acme_host", host,
                    word_failure(site, host, verdict, survey->now));
    } else if (!survey->waiting++) {
        survey->first_waiting = memory_copy_text(host);
        survey->general_text = memory_copy_text(verdict->text);
    }
}

static void survey_abandoned(void *context, const char *site, int64_t start, int64_t expiry)
{
    (void)start;
    const struct survey *survey = context;
    if (expiry - survey->now < PKI_EXPIRY_NOTICE)
        survey->add(survey->context, "certificate_expiry", site,
                    json_sprintf("A certificate of site %s expires at %s, and is not renewed. Set "
                                 "acme again, or put a certificate.",
                                 site, timestamp_format(expiry).text));
}

void certificate_problems_list(struct fleet *fleet, struct transaction *transaction,
                               problem_sink *add, void *context)
{
    struct survey survey = {add, context, .now = clock_wall()};
    certificates_walk(transaction, survey_uploaded, &survey);
    certificates_walk_obtained(fleet, transaction, CERTIFICATES_NOT_RENEWED, survey_abandoned,
                               &survey);
    acme_board_visit(issuance_board(fleet), survey_host, &survey);
    if (!survey.waiting)
        return;
    char *others = memory_format(" and %zu more", survey.waiting - 1);
    add(context, "acme", "",
        json_sprintf("Host %s%s cannot get a new certificate. %s", survey.first_waiting,
                     survey.waiting > 1 ? others : "", survey.general_text));
    free(others);
    free(survey.first_waiting);
    free(survey.general_text);
}
