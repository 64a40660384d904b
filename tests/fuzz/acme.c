/* What an ACME authority answers, and the records that are stored about it. */
#include "common/acme/board.h"
#include "common/acme/jws.h"
#include "tests/fuzz/fuzz.h"

static void read_text(const char *text)
{
    int64_t wait = acme_read_retry_after(text, FUZZ_NOW);
    assert(wait >= 0 && wait <= ACME_LONGEST_WAIT);
    acme_check_url(text, &(struct error){0});
    acme_check_email(text, &(struct error){0});
    struct buffer bytes = {0};
    base64url_decode(text, &bytes);
    buffer_clear(&bytes);
    char *encoded = base64url_encode(span_of(text));
    assert(base64url_decode(encoded, &bytes) == (*text != '\0'));
    assert(span_equal(buffer_span(&bytes), span_of(text)));
    free(encoded);
    buffer_free(&bytes);
}

static void read_problem(const json_t *problem)
{
    const char *host = "www.shop.test";
    const char *domain = acme_problem_domain(problem, host);
    assert(!domain || strstr(acme_problem_detail(problem), domain));
    assert(acme_cause_of_order(acme_problem_about(problem, host)) != ACME_NO_CAUSE);
    struct acme_failure failure = {0};
    acme_failure_set(&failure, acme_cause_of_challenge(problem, ACME_HTTP), "%s",
                     acme_problem_detail(problem));
    json_t *stored = acme_failure_to_json(&failure);
    assert(stored);
    json_decref(stored);
    acme_failure_clear(&failure);
}

static void read_window(const json_t *information)
{
    struct acme_certificate certificate = {.starts = FUZZ_NOW, .expires = FUZZ_NOW + 90 * DAY};
    acme_certificate_follow_window(&certificate, information, 0.999);
    assert(certificate.renews < certificate.expires);
}

static void read_record(const json_t *document)
{
    struct acme_record record = acme_record_from_json("shop", document);
    json_t *stored = acme_record_to_json(&record);
    struct acme_record again = acme_record_from_json("shop", stored);
    json_t *stored_again = acme_record_to_json(&again);
    assert(json_equal(stored, stored_again));

    struct acme_standing standing = {true, .account = acme_account_from_json(document)};
    standing.reaches.by_method[ACME_HTTP].is_possible = true;
    acme_account_follow(&standing.account, &(struct acme_settings){.directory = "https://ca.test"});
    struct words names = {0};
    acme_choose_hosts(&record, &standing.account, &standing.reaches, FUZZ_NOW, &names);
    assert(names.count <= ACME_MAX_NAMES);
    acme_record_prune(&record, FUZZ_NOW);
    json_t *description = acme_describe(&standing, &record, FUZZ_NOW);
    assert(json_array_size(json_object_get(description, "hosts")) == record.host_count);

    json_decref(description);
    words_free(&names);
    acme_account_free(&standing.account);
    json_decref(stored_again);
    acme_record_free(&again);
    json_decref(stored);
    acme_record_free(&record);
}

void fuzz_acme(struct span input)
{
    char *text = span_copy(input);
    read_text(text);
    json_t *document = json_loads(text, 0, NULL);
    read_problem(document);
    read_window(document);
    read_record(document);
    json_decref(document);
    free(text);
}
