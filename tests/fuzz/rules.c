/* A site's JSON on the first line, and then a request's target and header lines. */
#include "tests/fuzz/fuzz.h"

#include "common/match/path_readings.h"
#include "common/plan/key.h"
#include "common/plan/signature.h"
#include "surrogated/access/cors.h"
#include "surrogated/access/passwords.h"

enum {
    MOST_FIELDS = 16
};

/* NULL if no client could send it. */
static struct request *read_request(struct span input)
{
    char *copy;
    struct request *request = request_allocate(input, MOST_FIELDS, &copy);
    struct span lines = {copy, input.length};
    request->method = SPAN("GET");
    request->version = "HTTP/1.1";
    request->authority = SPAN("shop.test");
    request->target = span_cut(&lines, '\n');
    address_parse_host(SPAN("192.0.2.1"), &request->client);
    while (lines.length && request->fields.count < MOST_FIELDS)
        fields_add_line(&request->fields, span_cut(&lines, '\n'), false);
    if (!request_seal(request) && request->target.length <= TARGET_MAX_LENGTH)
        return request;
    request_release(request);
    return NULL;
}

static void assert_one_word(struct span text)
{
    for (size_t i = 0; i < text.length; i++)
        assert((unsigned char)text.data[i] > ' ' && text.data[i] != 0x7f);
}

static size_t count_marks(struct span text, const char *marks)
{
    size_t count = 0;
    for (size_t i = 0; i < text.length; i++)
        count += strchr(marks, text.data[i]) != NULL;
    return count;
}

/* No value adds one of the marks, or a NUL. */
static void check_template(const struct text_template *form, const struct request_facts *facts,
                           enum template_use use, const char *marks)
{
    if (!form->text)
        return;
    struct buffer text = {0};
    template_write(form, facts, use, &text);
    assert(count_marks(buffer_span(&text), marks) == count_marks(span_of(form->text), marks));
    assert(use != TEMPLATE_URL || !span_starts_with(buffer_span(&text), SPAN("//")) ||
           span_starts_with(span_of(form->text), SPAN("//")));
    buffer_free(&text);
}

static void check_target(const struct plan *plan, const struct request_facts *facts)
{
    struct buffer target = {0};
    plan_write_target(plan, facts, plan->pool->origins.items, &target);
    struct span query = buffer_span(&target);
    assert_one_word(query);
    assert(target.data[0] == '/' && !strchr(target.data, '#'));
    assert(!plan->pool->has_paths || !path_has_dot_segments(span_cut(&query, '?')));
    buffer_free(&target);
}

static void check_plan(const struct site *site, struct request *request, enum plan_mode mode)
{
    struct request_facts facts = request_facts(request);
    struct plan plan = {0};
    plan_make(&plan, site, &facts, mode);
    const struct rule *rule = plan.rule;
    assert_one_word(buffer_span(&plan.variant));
    if (!plan.fault)
        check_target(&plan, &facts);
    check_template(&rule->redirect, &facts, TEMPLATE_URL, "\r\n \\#");
    check_template(&rule->respond.body, &facts, TEMPLATE_HTML, "<>\"'");
    check_template(&rule->respond.body, &facts, TEMPLATE_TEXT, "<>\"'\\");
    for (size_t i = 0; i < rule->add_headers.count; i++)
        check_template(&rule->add_headers.items[i].value, &facts, TEMPLATE_HEADER, "\r\n;\"");
    struct buffer fields = {0};
    plan_write_request_headers(&plan, &facts, &fields);
    assert(count_marks(buffer_span(&fields), "\n") <= rule->request_headers.count);
    cors_answer_preflight(&rule->cors, request, &fields);
    cors_write_fields(&rule->cors, request, &fields);
    buffer_free(&fields);
    signature_check_request(&rule->signing_keys, &facts, request->path_token, FUZZ_NOW);
    plan_free(&plan);
}

static void check_request(const struct site *site, struct request *request)
{
    request->path_token = signature_cut_token(&request->target);
    check_plan(site, request, PLAN_CLIENT);
    check_plan(site, request, PLAN_FALLBACK);
    struct words targets = {0};
    key_list_targets(site, request->target, &targets);
    assert(targets.count > 0);
    words_free(&targets);
    char room[PASSWORD_MAX_CREDENTIALS];
    struct span user;
    struct span password;
    if (passwords_read_credentials(fields_get(&request->fields, FIELD_AUTHORIZATION), room, &user,
                                   &password))
        assert(user.length + password.length < sizeof room);
}

/* What the API shows of a site gives the same site again. */
static void check_secrets(const struct site *site)
{
    json_t *stored = site_to_json(site);
    json_t *shown = json_deep_copy(stored);
    site_hide_secrets(shown);
    site_restore_secrets(shown, stored);
    struct site again;
    assert(site_from_json(&again, "shop", shown, &(struct error){""}));
    site_free(&again);
    json_decref(shown);
    json_decref(stored);
}

void fuzz_rules(struct span input)
{
    struct span line = span_cut(&input, '\n');
    json_t *definition = json_loadb(line.data, line.length, 0, NULL);
    struct site site;
    if (definition && site_from_json(&site, "shop", definition, &(struct error){""})) {
        check_secrets(&site);
        struct request *request = read_request(input);
        if (request)
            check_request(&site, request);
        request_release(request);
        site_free(&site);
    }
    json_decref(definition);
}
