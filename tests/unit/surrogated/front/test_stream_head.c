#include "common/base/memory.h"
#include "common/plan/key.h"
#include "surrogated/front/stream_head.h"
#include "surrogated/http/reply_reader.h"
#include "tests/unit/unit.h"

static struct stream_head head;
static struct refusal refusal;

static void add(const char *name, const char *value)
{
    stream_head_add(&head, span_of(name), span_of(value));
}

static void add_long(const char *name, size_t length)
{
    char *value = memset(memory_allocate(length), '/', length);
    stream_head_add(&head, span_of(name), (struct span){value, length});
    free(value);
}

/* NULL leaves a pseudo-field out. */
static void begin(const char *method, const char *path, const char *authority)
{
    head = (struct stream_head){0};
    add(":method", method);
    add(":scheme", "https");
    if (path)
        add(":path", path);
    if (authority)
        add(":authority", authority);
}

static struct request *finish(bool has_body)
{
    struct request *request = stream_head_finish(&head, "HTTP/2.0", has_body, &refusal);
    stream_head_free(&head);
    return request;
}

static struct request *accepted(bool has_body)
{
    struct request *request = finish(has_body);
    assert_non_null(request);
    return request;
}

static void assert_refused(int status, const char *words)
{
    assert_null(finish(true));
    assert_int_equal(refusal.status, status);
    assert_non_null(strstr(refusal.reason, words));
}

#define assert_span(span, text) assert_true(span_equal(span, SPAN(text)))

TEST(the_request_has_the_fields_in_order_and_outlasts_the_head)
{
    begin("GET", "/a?b", "Example.Test:8443");
    add("x-one", " a: b\t");
    add("te", "trailers");
    add("x-empty", "");
    add("user-agent", "ours");
    struct request *request = accepted(false);
    assert_span(request->method, "GET");
    assert_span(request->target, "/a?b");
    assert_span(request->host, "example.test");
    assert_int_equal(request->port, 8443);
    assert_string_equal(request->version, "HTTP/2.0");
    assert_int_equal(request->fields.count, 3);
    assert_span(request->fields.items[0].name, "x-one");
    assert_span(request->fields.items[0].value, "a: b");
    assert_span(request->fields.items[1].value, "");
    assert_span(fields_get(&request->fields, FIELD_USER_AGENT), "ours");
    request_release(request);
}

TEST(cookies_are_joined_into_one_last_field)
{
    begin("GET", "/", "a.test");
    add("cookie", "a=1");
    add("accept", "*/*");
    add("cookie", "b=2");
    struct request *request = accepted(false);
    assert_int_equal(request->fields.count, 2);
    assert_int_equal(request->fields.items[1].id, FIELD_COOKIE);
    assert_span(request->fields.items[1].value, "a=1; b=2");
    request_release(request);
}

TEST(host_may_stand_in_for_the_authority_and_must_not_contradict_it)
{
    const char *const authorities[] = {NULL, "A.test"};
    for (size_t i = 0; i < COUNT_OF(authorities); i++) {
        begin("GET", "/", authorities[i]);
        add("host", "a.test");
        struct request *request = accepted(false);
        assert_span(request->host, "a.test");
        request_release(request);
    }
    begin("GET", "/", "a.test");
    add("host", "b.test");
    assert_refused(400, "one host");
    begin("GET", "/", NULL);
    assert_refused(400, "one host");
}

static int64_t body_length(const char *stated, bool has_body)
{
    begin("PUT", "/", "a.test");
    if (stated)
        add("content-length", stated);
    struct request *request = accepted(has_body);
    int64_t length = request->body_length;
    request_release(request);
    return length;
}

TEST(the_frames_say_whether_there_is_a_body_and_content_length_how_long)
{
    assert_int_equal(body_length(NULL, false), 0);
    assert_int_equal(body_length(NULL, true), -1);
    assert_int_equal(body_length("5", true), 5);
    begin("PUT", "/", "a.test");
    add("content-length", "+5");
    assert_refused(400, "Content-Length");
    begin("PUT", "/", "a.test");
    add("content-length", "5");
    add("content-length", "5");
    assert_refused(400, "Content-Length");
    begin("HEAD", "/", "a.test");
    assert_refused(400, "cannot have a body");
}

TEST(nothing_that_could_split_a_line_upstream_is_accepted)
{
    const char *const fields[][2] = {
        {"x", "1\r\nhost: b.test"}, {"x", "1\n"},        {"x: y", "1"}, {"x y", "1"}, {"", "1"},
        {"cookie", "a=1\r\nx: y"},  {":path", "/again"},
    };
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        begin("GET", "/", "a.test");
        add(fields[i][0], fields[i][1]);
        assert_refused(400, "header field");
    }
    begin("GET /", "/", "a.test");
    assert_refused(400, "method");
    begin("GET", "/a HTTP/1.1\r\nx: y", "a.test");
    assert_refused(400, "target");
    begin("GET", NULL, "a.test");
    assert_refused(400, "target");
    begin("GET", "/", "a.test\r\nx: y");
    assert_refused(400, "host");
}

TEST(connect_is_not_implemented)
{
    begin("CONNECT", NULL, "a.test:443");
    assert_refused(501, "forward proxy");
}

TEST(each_limit_is_exact)
{
    for (size_t excess = 0; excess <= 1; excess++) {
        for (int limit = 0; limit < 3; limit++) {
            begin("GET", limit == 0 ? NULL : "/", "a.test");
            if (limit == 0)
                add_long(":path", TARGET_MAX_LENGTH + excess);
            if (limit == 1)
                add_long("x", HEAD_LIMIT - head.size - strlen("x: \r\n") + excess);
            for (size_t i = 0; limit == 2 && i < FIELDS_MAX_COUNT + excess; i++)
                add("x", "");
            const char *const words[] = {"16 KiB", "80 KiB", "1000 header fields"};
            if (excess)
                assert_refused(limit == 0 ? 414 : 431, words[limit]);
            else
                request_release(accepted(false));
        }
    }
}

TEST(past_the_limit_it_keeps_only_what_decides_the_refusal)
{
    head = (struct stream_head){0};
    add_long("x", HEAD_LIMIT);
    add_long("cookie", HEAD_LIMIT);
    assert_int_equal(head.text.length + head.cookie.length, 0);
    add(":method", "HEAD");
    add_long(":path", TARGET_MAX_LENGTH + 1);
    assert_span(stream_head_method(&head), "HEAD");
    assert_refused(414, "16 KiB");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_request_has_the_fields_in_order_and_outlasts_the_head),
        cmocka_unit_test(cookies_are_joined_into_one_last_field),
        cmocka_unit_test(host_may_stand_in_for_the_authority_and_must_not_contradict_it),
        cmocka_unit_test(the_frames_say_whether_there_is_a_body_and_content_length_how_long),
        cmocka_unit_test(nothing_that_could_split_a_line_upstream_is_accepted),
        cmocka_unit_test(connect_is_not_implemented),
        cmocka_unit_test(each_limit_is_exact),
        cmocka_unit_test(past_the_limit_it_keeps_only_what_decides_the_refusal),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
