/* A request's head and then a reply's, through each rule that reads a field or the target. */
#include <jansson.h>

#include "common/match/target.h"
#include "common/plan/key.h"
#include "common/plan/redirect_hop.h"
#include "common/plan/s3.h"
#include "common/plan/signature.h"
#include "surrogated/front/http1_head.h"
#include "surrogated/http/conditional.h"
#include "surrogated/http/date.h"
#include "surrogated/http/freshness.h"
#include "surrogated/http/links.h"
#include "surrogated/http/priority.h"
#include "surrogated/http/range.h"
#include "surrogated/http/reply_reader.h"
#include "surrogated/http/vary.h"
#include "tests/fuzz/fuzz.h"

static const struct site *the_site(void)
{
    static struct site site;
    if (site.name)
        return &site;
    json_t *definition = json_loads(
        "{\"hosts\": [\"a.test\"], \"origins\": [\"http://b.test\"], \"paths\": [{\"prefix\":"
        " \"/a/\", \"query_exclude\": [\"utm_*\"], \"bypass_cookies\": [\"s*\"],"
        " \"signing_keys\": [\"0123456789abcdef0123456789abcdef\"]}]}",
        0, NULL);
    struct error error;
    if (!site_from_json(&site, "shop", definition, &error))
        abort();
    json_decref(definition);
    return &site;
}

static const struct rule *read_target(struct request *request)
{
    struct request_facts facts = request_facts(request);
    plan_make(&request->plan, the_site(), &facts, PLAN_CLIENT);
    const struct rule *rule = request->plan.rule; /* The plan owns it if the path is ambiguous. */
    request_has_cookie(request, &rule->bypass_cookies);
    assert(signature_strip(request->target).length <= request->target.length);
    if (rule->signing_keys.count)
        signature_check_request(&rule->signing_keys, &facts, signature_cut_token(&facts.target),
                                FUZZ_NOW);
    struct key key = {0};
    key_make(&key, the_site(), request->host, request->target);
    assert(key_target(&key).length <= request->target.length);
    key_free(&key);
    return rule;
}

static void read_ranges(const struct request *request, const struct response *response)
{
    const int64_t sizes[] = {0, 1000, INT64_MAX};
    struct range range;
    int64_t size;
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        if (range_select(&request->fields, sizes[i], &range) == RANGE_PART)
            assert(range.start >= 0 && range.start < range.end && range.end <= sizes[i]);
    if (range_first_byte(&request->fields, &size))
        assert(size >= 0);
    if (range_of_reply(&response->fields, &range, &size))
        assert(range.start >= 0 && range.start < range.end && range.end <= size);
    conditional_allows_range(request, response, FUZZ_NOW);
    conditional_not_modified(request, response, FUZZ_NOW);
    conditional_strong_validator(response, FUZZ_NOW);
}

static void read_freshness(const struct request *request, const struct response *response,
                           const struct rule *rule)
{
    int64_t age = freshness_initial_age(response, FUZZ_NOW - SECOND, FUZZ_NOW);
    struct freshness freshness =
        freshness_of(response, FUZZ_NOW, age, &(struct plan){.rule = rule});
    assert(age >= 0 && freshness_age(&freshness, FUZZ_NOW) == age);
    freshness_satisfies(&freshness, request, FUZZ_NOW);
    freshness_allows_while_revalidating(&freshness, request, FUZZ_NOW);
    freshness_allows_on_error(&freshness, request, SECOND, FUZZ_NOW);
    if (!freshness_why_not_storable(request, response, &freshness))
        assert(!cache_control_of_reply(&response->fields).is_private);
}

static void read_variants(const struct request *request, const struct response *response)
{
    struct buffer names = {0};
    struct buffer variant = {0};
    struct buffer reduced = {0};
    if (vary_names(response, &names)) {
        vary_select(buffer_span(&names), request, &variant);
        vary_by_favourite_language(buffer_span(&variant), &reduced);
        vary_by_content_language(buffer_span(&variant), response, &reduced);
    }
    assert(!(request->codings & ~(unsigned)(CODING_GZIP | CODING_BROTLI)));
    assert(!(request->preferred_codings & ~(request->codings | CODING_ZSTD)));
    coding_is_accepted(coding_of_reply(&response->fields), request->codings);
    assert(!coding_is_worthwhile(&response->fields) ||
           !coding_is_worthwhile_for_events(&response->fields));
    conditional_holds_weakened_tag(request, response);
    buffer_free(&names);
    buffer_free(&variant);
    buffer_free(&reduced);
}

/* Whatever a Location says, it leads to a listed host, with a target that can be sent. */
static void follow_location(struct span location)
{
    struct followed_host listed = {.name = (char[]){"*.test"}};
    struct origin_pool pool = {.follow_redirects = {&listed, 1}};
    struct redirect_hop hop = {.server = {.host = "a.test", .port = 80}};
    buffer_append_text(&hop.target, "/a/b?c");
    redirect_hop_advance(&hop, &pool, location);
    assert(origin_pool_follows(&pool, &hop.server));
    assert(target_check(buffer_span(&hop.target), &(struct error){0}));
    buffer_free(&hop.target);
}

static void sign_for_bucket(const struct request *request, const struct response *response)
{
    struct buffer target = {0};
    struct buffer again = {0};
    struct buffer lines = {0};
    s3_names_object(request->target);
    buffer_append_span(&target, request->target);
    s3_normalise_target(&target);
    buffer_append_span(&again, buffer_span(&target));
    s3_normalise_target(&again);
    assert(span_equal(buffer_span(&target), buffer_span(&again)));
    assert(!strpbrk(buffer_span(&target).data, "?+ #"));
    char word[] = "a";
    buffer_append_span(&lines, response->field_text);
    s3_sign(&(struct s3_credentials){word, word, word},
            &(struct s3_request){request->method, request->host, buffer_span(&target), FUZZ_NOW},
            &lines);
    buffer_free(&lines);
    buffer_free(&again);
    buffer_free(&target);
}

static void read_links(const struct request *request, const struct response *response)
{
    struct buffer written = {0};
    for (size_t i = 0; i < response->fields.count; i++) {
        const struct field *field = &response->fields.items[i];
        struct link link;
        if (link_parse(field->value, &link)) {
            assert(link.rest.length <= field->value.length && link.port <= 65535);
            link_is_within_site(&link, the_site(), request);
            link_is_upgrade(&link, the_site(), request);
        }
        follow_location(field->value);
        size_t start = written.length;
        links_write_without_path(&written, field, &(struct origin){.path = (char[]){"/a"}},
                                 the_site(), request);
        assert(!memchr(written.data + start, '\n', written.length - start - 1));
        start = written.length;
        links_write_field(&written, field, response->status, the_site(), request);
        /* No value may become a second field. */
        for (size_t at = start; at + 2 < written.length; at++)
            assert(written.data[at] != '\r' && written.data[at] != '\n');
    }
    buffer_free(&written);
}

static void read_priorities(const struct request *request, const struct response *response)
{
    struct priority_signal of_client = {0};
    struct priority_signal of_reply = {0};
    priority_read(&of_client, fields_get(&request->fields, FIELD_PRIORITY));
    for (size_t i = 0; i < response->fields.count; i++)
        priority_read(&of_reply, response->fields.items[i].value);
    assert(priority_merge(of_client, of_reply).urgency <= 7);
}

/* The copy is what the parser makes of the copy's own text. */
static void copy_without_parsing(const struct response *response)
{
    struct response *copy = response_without(response, FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(AGE));
    struct response *parsed = response_parse(copy->text, &(const char *){NULL});
    assert(parsed && parsed->status == copy->status && span_equal(parsed->reason, copy->reason));
    assert(parsed->content_length == copy->content_length && !parsed->is_chunked);
    assert(span_equal(parsed->field_text, copy->field_text));
    assert(parsed->fields.count == copy->fields.count &&
           parsed->fields.present == copy->fields.present);
    for (size_t i = 0; i < copy->fields.count; i++) {
        const struct field *a = &parsed->fields.items[i];
        const struct field *b = &copy->fields.items[i];
        assert(a->id == b->id && span_equal(a->name, b->name) && span_equal(a->value, b->value));
    }
    free(parsed);
    free(copy);
}

void fuzz_field_values(struct span input)
{
    struct http1_head head = {0};
    if (!http1_head_read(&(struct http1_scan){0}, input, &head) || !head.request)
        return;
    const struct rule *rule = read_target(head.request);
    input = span_skip(input, head.length);
    struct reply_reader reader = {0};
    struct response *response = NULL;
    struct span data;
    enum reply_step step = reply_reader_next(&reader, &input, &response, &data);
    if (step == REPLY_HEAD || step == REPLY_INTERIM) {
        read_ranges(head.request, response);
        read_freshness(head.request, response, rule);
        read_variants(head.request, response);
        read_links(head.request, response);
        read_priorities(head.request, response);
        copy_without_parsing(response);
        sign_for_bucket(head.request, response);
        free(response);
    }
    reply_reader_free(&reader);
    request_release(head.request);
}
