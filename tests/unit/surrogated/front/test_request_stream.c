/* A request stream between a fake transport and a fake exchange. The test sets the clock. */
#include "common/base/memory.h"
#include "common/base/units.h"
#include "surrogated/front/request_stream.h"
#include "tests/unit/unit.h"

#define CLIENT_TIMEOUT MINUTE
#define MAX_UPLOAD MIB

static int64_t now = HOUR;

int64_t clock_steady(void)
{
    return now;
}

int64_t clock_wall(void)
{
    return now;
}

/* The linker puts this in place of loop_time, since all the tests run in one turn of the loop. */
int64_t wrapped_loop_time(void) __asm__("__wrap_loop_time");
int64_t wrapped_loop_time(void)
{
    return now;
}

/* ---- The exchange ---- */

static struct exchange {
    bool is_open;
    struct connection_info info;
    struct body_reader upload;
    const struct response *interim;
    struct reply reply;        /* its status is 0 until it is ready */
    struct span body;          /* what it has now */
    enum body_status after_it; /* and what it says then */
} fake;

struct exchange *exchange_start(const struct service *service, const struct connection_info *info)
{
    (void)service;
    fake.is_open = true;
    fake.info = *info;
    if (info->upload)
        assert_true(body_reader_open(&fake.upload, info->upload, info->wake));
    return &fake;
}

void exchange_interrupt(struct exchange *exchange, int status, const char *reason)
{
    (void)reason;
    exchange->reply = (struct reply){.status = status};
}

struct exchange *exchange_refuse(const struct service *service, const struct connection_info *info,
                                 int status, const char *reason)
{
    exchange_interrupt(&fake, status, reason);
    return exchange_start(service, info);
}

struct upload_limit exchange_upload_limit(const struct exchange *exchange)
{
    (void)exchange;
    return (struct upload_limit){MAX_UPLOAD, "It is too large."};
}

const struct response *exchange_interim(struct exchange *exchange)
{
    const struct response *interim = exchange->interim;
    exchange->interim = NULL;
    return interim;
}

const struct reply *exchange_reply(struct exchange *exchange)
{
    return exchange->reply.status ? &exchange->reply : NULL;
}

enum body_status exchange_peek(struct exchange *exchange, struct piece *piece)
{
    *piece = (struct piece){.data = exchange->body.data, .length = exchange->body.length};
    return piece->length ? BODY_READY : exchange->after_it;
}

void exchange_advance(struct exchange *exchange, size_t length)
{
    exchange->body = span_skip(exchange->body, length);
}

struct body *exchange_keeper_of(const struct exchange *exchange, const struct piece *piece)
{
    (void)exchange, (void)piece;
    return NULL;
}

bool exchange_rescue(struct exchange *exchange)
{
    (void)exchange;
    return false;
}

void exchange_add_burden(const struct exchange *exchange, struct body_burden *burden)
{
    (void)exchange;
    burden->memory += MIB;
}

void exchange_close(struct exchange *exchange)
{
    assert_true(exchange->is_open);
    exchange->is_open = false;
    request_release(exchange->info.request);
}

/* ---- The transport ---- */

static struct wire {
    struct buffer calls;
    size_t window_given;
    bool has_window;
    bool refuses_heads;
    struct priority priority;
} wire;

static bool send_head(struct request_stream *stream, struct reply_head *head)
{
    (void)stream;
    buffer_append_text(&wire.calls, head->is_interim ? "interim" : "head");
    for (struct field field; reply_head_next(head, &field);)
        buffer_format(&wire.calls, " %.*s=%.*s", SPAN_ARGS(field.name), SPAN_ARGS(field.value));
    buffer_append_text(&wire.calls, head->has_body ? " body;" : ";");
    return !wire.refuses_heads;
}

static void resume_body(struct request_stream *stream)
{
    (void)stream;
    buffer_append_text(&wire.calls, "resume;");
}

static void extend_window(struct request_stream *stream, size_t length)
{
    (void)stream;
    wire.window_given += length;
}

static bool has_send_window(struct request_stream *stream)
{
    (void)stream;
    return wire.has_window;
}

static void reset(struct request_stream *stream, enum reset_reason reason)
{
    (void)stream;
    static const char *const words[] = {[RESET_NO_ERROR] = "stop;",
                                        [RESET_CANCELLED] = "cancel;",
                                        [RESET_INTERNAL_ERROR] = "error;"};
    buffer_append_text(&wire.calls, words[reason]);
}

static void set_priority(struct request_stream *stream, struct priority priority)
{
    (void)stream;
    wire.priority = priority;
}

static const struct transport_ops ops = {"HTTP/9.0",  100,           send_head,
                                         resume_body, extend_window, has_send_window,
                                         reset,       set_priority,  .hold_back = NULL};
static struct runtime_config config = {.client_timeout = CLIENT_TIMEOUT};
static const struct service service = {.configs = &config};
static const struct address client = {.v4.sin_family = AF_INET, .length = sizeof client.v4};
static struct task flush;
static const struct transport transport = {
    .ops = &ops, .service = &service, .client = &client, .is_secure = true, .flush = &flush};
static struct request_stream stream;

/* ---- Steps ---- */

/* What the transport was asked to do since the last time. */
static void assert_calls(const char *expected)
{
    assert_string_equal(buffer_span(&wire.calls).data, expected);
    buffer_clear(&wire.calls);
}

static void request(const char *method, const char *path, bool has_body)
{
    assert_true(request_stream_add_field(&stream, SPAN(":method"), span_of(method)));
    assert_true(request_stream_add_field(&stream, SPAN(":path"), span_of(path)));
    assert_true(request_stream_add_field(&stream, SPAN(":authority"), SPAN("a.test")));
    request_stream_end_head(&stream, has_body);
}

static void wake(void)
{
    stream.wake.run(&stream.wake);
}

static void reply_with_body(void)
{
    fake.reply = (struct reply){.status = 200, .length = BODY_UNKNOWN_SIZE, .has_body = true};
    wake();
    assert_calls("head :status=200 body;");
}

static void assert_pulled(enum body_status status, const char *expected)
{
    char room[4];
    size_t length;
    assert_int_equal(request_stream_pull(&stream, room, sizeof room, &length), status);
    assert_true(span_equal((struct span){room, length}, span_of(expected)));
}

static void upload(size_t length)
{
    char *data = memory_zeroed(1, length);
    request_stream_take_data(&stream, (struct span){data, length});
    free(data);
}

/* Reads all that the exchange can of the upload, and says how that stands. */
static enum body_status drain_upload(void)
{
    struct piece piece;
    enum body_status status;
    while ((status = body_reader_peek(&fake.upload, &piece)) == BODY_READY)
        body_reader_advance(&fake.upload, piece.length);
    return status;
}

static void assert_calls_after(int64_t time, const char *expected)
{
    now += time;
    request_stream_check_progress(&stream, 0);
    assert_calls(expected);
}

static int64_t memory_held(void)
{
    struct body_burden burden = {0};
    request_stream_add_burden(&stream, &burden);
    return burden.memory;
}

static int set_up(void **state)
{
    (void)state;
    fake = (struct exchange){.after_it = BODY_WAIT};
    wire = (struct wire){0};
    task_init(&flush, NULL);
    request_stream_open(&stream, &transport);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    body_reader_close(&fake.upload);
    request_stream_close(&stream);
    task_cancel(&flush);
    buffer_free(&wire.calls);
    return fake.is_open ? -1 : 0;
}

/* ---- The reply ---- */

TEST(a_hit_is_answered_as_its_head_ends)
{
    char own[] = "Age: 3\r\n";
    struct field stored[] = {{SPAN("ETag"), SPAN("\"a\""), FIELD_ETAG},
                             {SPAN("X-Empty"), SPAN(""), FIELD_OTHER}};
    fake.reply = (struct reply){.status = 200,
                                .stored = &(struct response){.fields = {stored, COUNT_OF(stored)}},
                                .own_fields = {own, strlen(own), sizeof own},
                                .length = 6,
                                .has_body = true};
    fake.body = SPAN("abcdef");
    fake.after_it = BODY_END;
    request("GET", "/", false);
    assert_calls("head :status=200 content-length=6 etag=\"a\" X-Empty= age=3 body;");
    assert_string_equal(fake.info.request->version, "HTTP/9.0");
    assert_true(fake.info.request->is_secure && !fake.info.upload);
    assert_pulled(BODY_READY, "abcd");
    assert_pulled(BODY_END, "ef");
}

TEST(the_priority_is_the_clients_latest_but_for_what_the_reply_states)
{
    char own[] = "Priority: i\r\n";
    fake.reply = (struct reply){.status = 200, .own_fields = {own, strlen(own), sizeof own}};
    assert_true(request_stream_add_field(&stream, SPAN("priority"), SPAN("u=1")));
    request("GET", "/", false);
    assert_true(wire.priority.urgency == 1 && wire.priority.is_incremental);
    struct priority_signal update = {0};
    priority_read(&update, SPAN("u=6, i=?0"));
    request_stream_update_priority(&stream, update);
    assert_true(wire.priority.urgency == 6 && wire.priority.is_incremental);
}

TEST(a_miss_is_relayed_as_the_exchange_wakes_the_stream)
{
    request("GET", "/", false);
    wake();
    assert_calls("");
    struct field link = {SPAN("Link"), SPAN("</b>"), FIELD_OTHER};
    fake.interim = &(struct response){.status = 103, .fields = {&link, 1}};
    wake();
    assert_calls("interim :status=103 Link=</b>;");
    assert_false(request_stream_has_replied(&stream));
    reply_with_body();

    assert_pulled(BODY_WAIT, "");
    fake.body = SPAN("ab");
    wake();
    wake();
    assert_calls("resume;");
    assert_pulled(BODY_READY, "ab");
    fake.after_it = BODY_END;
    assert_pulled(BODY_END, "");
}

TEST(a_body_that_fails_gives_what_it_has_and_never_ends)
{
    request("GET", "/", false);
    reply_with_body();
    fake.body = SPAN("ab");
    fake.after_it = BODY_FAILED;
    assert_pulled(BODY_READY, "ab");
    assert_pulled(BODY_FAILED, "");
}

TEST(a_head_that_cannot_be_queued_resets_the_stream)
{
    wire.refuses_heads = true;
    fake.reply.status = 200;
    request("GET", "/", false);
    assert_calls("head :status=200 content-length=0;error;");
}

TEST(a_bad_request_is_refused_and_its_body_dropped)
{
    request("HEAD", "no slash", true);
    assert_calls("head :status=400 content-length=0;");
    assert_true(fake.info.is_head && !fake.info.request && !fake.info.upload);
    upload(10);
    assert_int_equal(wire.window_given, 10);
}

/* ---- The upload ---- */

TEST(the_window_is_withheld_while_the_upload_is_full)
{
    request("PUT", "/", true);
    upload(KIB);
    assert_int_equal(wire.window_given, KIB);
    upload(512 * KIB);
    wake();
    assert_int_equal(wire.window_given, KIB);
    assert_calls_after(2 * CLIENT_TIMEOUT, "");

    assert_int_equal(drain_upload(), BODY_WAIT);
    wake();
    assert_int_equal(wire.window_given, 513 * KIB);
    request_stream_end_request(&stream);
    assert_int_equal(drain_upload(), BODY_END);
    assert_int_equal(fake.upload.position, 513 * KIB);
}

TEST(an_upload_above_the_limit_gets_413)
{
    request("PUT", "/", true);
    upload(MAX_UPLOAD);
    assert_calls("");
    upload(1);
    assert_calls("head :status=413 content-length=0;");
    request_stream_end_request(&stream);
    assert_int_equal(drain_upload(), BODY_FAILED);
}

TEST(an_upload_above_the_limit_is_reset_if_the_reply_has_begun)
{
    request("PUT", "/", true);
    reply_with_body();
    upload(MAX_UPLOAD + 1);
    assert_calls("cancel;");
    assert_int_equal(drain_upload(), BODY_FAILED);
}

TEST(after_an_early_reply_the_upload_is_held_back_and_then_stopped)
{
    request("PUT", "/", true);
    reply_with_body();
    request_stream_end_early(&stream);
    assert_false(fake.is_open);
    assert_int_equal(drain_upload(), BODY_FAILED);
    upload(KIB);
    wake();
    assert_int_equal(wire.window_given, 0);
    assert_calls_after(SECOND - 1, "");
    assert_calls_after(1, "stop;");
}

/* ---- Time and memory ---- */

TEST(a_head_that_does_not_end_times_out)
{
    assert_calls_after(CLIENT_TIMEOUT, "");
    assert_calls_after(1, "cancel;");
}

TEST(an_upload_that_stalls_times_out)
{
    request("PUT", "/", true);
    now += CLIENT_TIMEOUT;
    upload(1);
    assert_calls_after(CLIENT_TIMEOUT, "");
    assert_calls_after(1, "cancel;");
}

TEST(waiting_for_the_exchange_is_not_the_clients_fault)
{
    request("GET", "/", false);
    assert_calls_after(2 * CLIENT_TIMEOUT, "");
    reply_with_body();
    assert_pulled(BODY_WAIT, "");
    assert_calls_after(2 * CLIENT_TIMEOUT, "");
}

TEST(a_reply_may_wait_its_turn_but_not_for_its_own_window)
{
    request("GET", "/", false);
    reply_with_body();
    for (int has_window = 1; has_window >= 0; has_window--) {
        wire.has_window = has_window;
        now += CLIENT_TIMEOUT + 1;
        request_stream_check_progress(&stream, now);
        assert_calls(has_window ? "" : "cancel;");
    }
}

TEST(the_client_pays_for_the_head_and_then_for_the_exchange)
{
    assert_int_equal(memory_held(), ops.stream_memory);
    for (int i = 0; i < 900; i++)
        request_stream_add_field(&stream, SPAN("x"), SPAN(""));
    assert_true(memory_held() >=
                (int64_t)(stream.head.text.capacity + stream.head.fields.capacity));
    request("GET", "/", false);
    assert_int_equal(memory_held(), ops.stream_memory + MIB);
}

TEST(a_head_of_four_times_the_limit_is_given_up)
{
    static const char value[80 * KIB - sizeof "x: \r\n" + 1];
    for (int i = 0; i < 4; i++)
        assert_true(
            request_stream_add_field(&stream, SPAN("x"), (struct span){value, sizeof value}));
    assert_false(request_stream_add_field(&stream, SPAN("x"), SPAN("")));
}

#define STREAM_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

/* Tasks need a loop. The tests occupy it, so no task runs unless a test runs it. */
static void run_on_loop(void *failures)
{
    const struct CMUnitTest tests[] = {
        STREAM_TEST(a_hit_is_answered_as_its_head_ends),
        STREAM_TEST(the_priority_is_the_clients_latest_but_for_what_the_reply_states),
        STREAM_TEST(a_miss_is_relayed_as_the_exchange_wakes_the_stream),
        STREAM_TEST(a_body_that_fails_gives_what_it_has_and_never_ends),
        STREAM_TEST(a_head_that_cannot_be_queued_resets_the_stream),
        STREAM_TEST(a_bad_request_is_refused_and_its_body_dropped),
        STREAM_TEST(the_window_is_withheld_while_the_upload_is_full),
        STREAM_TEST(an_upload_above_the_limit_gets_413),
        STREAM_TEST(an_upload_above_the_limit_is_reset_if_the_reply_has_begun),
        STREAM_TEST(after_an_early_reply_the_upload_is_held_back_and_then_stopped),
        STREAM_TEST(a_head_that_does_not_end_times_out),
        STREAM_TEST(an_upload_that_stalls_times_out),
        STREAM_TEST(waiting_for_the_exchange_is_not_the_clients_fault),
        STREAM_TEST(a_reply_may_wait_its_turn_but_not_for_its_own_window),
        STREAM_TEST(the_client_pays_for_the_head_and_then_for_the_exchange),
        STREAM_TEST(a_head_of_four_times_the_limit_is_given_up),
    };
    *(int *)failures = cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
    int failures;
    struct loop *loop = loop_start("test", 0);
    loop_call(loop, run_on_loop, &failures);
    loop_stop(loop);
    return failures;
}
