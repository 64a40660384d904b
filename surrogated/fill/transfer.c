#include "surrogated/fill/transfer.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <xxhash.h>

#include "common/clock.h"
#include "common/memory.h"
#include "surrogated/fill/curl_loop.h"
#include "surrogated/http/request.h"

enum {
    IDLE_TRANSFERS = 64,
    RECEIVE_BYTES = 64 * 1024,
};

struct transfers {
    struct curl_loop *curl;
    struct resolver *resolver;
    const char *ca_file;
    struct keyring *keyring;
    struct list idle; /* making a handle costs more than a small request does */
    size_t idle_count;
};

struct transfer {
    struct list_link link;
    struct transfers *owner;
    CURL *easy;
    struct event *timer;
    struct task wake; /* for the resolver's answer, and for a reply that overtakes the upload */
    char curl_message[CURL_ERROR_SIZE];
    bool has_trust; /* in its handle, from this attempt or the last */

    struct attempt {
        const struct transfer_handler *handler;
        void *context;
        struct server_url server;
        struct resolver_query query;
        struct curl_slist *fields;
        struct curl_slist *addresses;
        struct curl_slist *alias;
        struct body_reader *upload;
        bool is_tunnel;
        bool is_reading;
        bool holds_reply_back;
        bool upload_is_sized;
        bool upload_is_refused;
        int64_t reply_left; /* of its body, beside an upload; else BODY_UNKNOWN_SIZE */
        struct buffer head;
        const char *fault; /* what we found wrong with the reply */
        int64_t timeout;
        int64_t body_timeout;
        int64_t least_progress;
        int64_t uncounted; /* bytes since the last progress */
        int64_t last_progress;
        int64_t sent_at;
        int64_t answered_at;
        bool running;
        bool has_head;
        bool paused; /* on our side, in either direction */
        bool ever_paused;
    } attempt;
};

static void destroy(struct transfer *transfer)
{
    curl_easy_cleanup(transfer->easy);
    event_free(transfer->timer);
    free(transfer);
}

void transfer_cancel(struct transfer *transfer)
{
    struct transfers *owner = transfer->owner;
    struct attempt *attempt = &transfer->attempt;
    attempt->handler = NULL;
    if (attempt->running)
        curl_multi_remove_handle(curl_loop_multi(owner->curl), transfer->easy);
    resolver_cancel(owner->resolver, &attempt->query);
    task_cancel(&transfer->wake);
    event_del(transfer->timer);
    curl_easy_setopt(transfer->easy, CURLOPT_RESOLVE, NULL);
    curl_easy_setopt(transfer->easy, CURLOPT_CONNECT_TO, NULL);
    curl_slist_free_all(attempt->fields);
    curl_slist_free_all(attempt->addresses);
    curl_slist_free_all(attempt->alias);
    buffer_free(&attempt->head);
    /* libcurl keeps a pause, and the bytes that it held back, into a handle's next transfer. */
    if (attempt->ever_paused || owner->idle_count == IDLE_TRANSFERS) {
        destroy(transfer);
        return;
    }
    list_append(&owner->idle, &transfer->link);
    owner->idle_count++;
}

static void end(struct transfer *transfer, const char *failure, bool timed_out)
{
    const struct attempt *attempt = &transfer->attempt;
    char message[CURL_ERROR_SIZE + 64];
    snprintf(message, sizeof message, "%s", failure ? failure : "");
    struct transfer_result result = {
        .failure = failure ? message : NULL,
        .timed_out = timed_out,
        .sent = attempt->sent_at != 0,
        .first_byte = attempt->answered_at - attempt->sent_at,
        .body_duration = attempt->ever_paused ? 0 : clock_steady() - attempt->answered_at,
    };
    const struct transfer_handler *handler = attempt->handler;
    void *context = attempt->context;
    transfer_cancel(transfer);
    handler->end(context, &result);
}

static void finished(void *private_data, CURLcode code)
{
    struct transfer *transfer = private_data;
    char invalid[128];
    const char *failure = NULL;
    if (transfer->attempt.fault) {
        snprintf(invalid, sizeof invalid, "the reply is refused: %s", transfer->attempt.fault);
        failure = invalid;
    } else if (code == CURLE_COULDNT_CONNECT) {
        failure = "it cannot be connected to"; /* libcurl's own words would name the alias */
    } else if (code != CURLE_OK && transfer->attempt.reply_left != 0) {
        failure = transfer->curl_message[0] ? transfer->curl_message : curl_easy_strerror(code);
    } else if (!transfer->attempt.has_head) {
        failure = "the connection closed inside the reply's head"; /* which libcurl accepts */
    }
    end(transfer, failure, code == CURLE_OPERATION_TIMEDOUT);
}

static void check_progress(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct transfer *transfer = argument;
    const struct attempt *attempt = &transfer->attempt;
    bool is_excused =
        attempt->is_tunnel && !attempt->upload_is_refused ? attempt->has_head : attempt->paused;
    int64_t idle = is_excused ? 0 : clock_steady() - attempt->last_progress;
    if (idle < attempt->timeout)
        loop_schedule(transfer->timer, attempt->timeout - idle);
    else
        end(transfer, "it did not answer in time", true);
}

/*
 * libcurl ends a transfer only when the upload has ended too, but a client that is refused stops
 * uploading and waits for the end of the reply.
 */
static void count_reply(struct attempt *attempt, int64_t left)
{
    attempt->reply_left = left;
    if (left == 0 || attempt->upload_is_refused)
        task_post(&CONTAINER_OF(attempt, struct transfer, attempt)->wake);
}

static bool finish_head(struct attempt *attempt)
{
    struct response *response = response_parse(buffer_span(&attempt->head), &attempt->fault);
    buffer_clear(&attempt->head);
    if (!response)
        return false;
    bool switches = response->status == 101;
    const struct transfer_handler *handler = attempt->handler;
    if (response->status < 200 && !switches) {
        /* "Continue" is ours to say, and has been said. */
        if (response->status == 100 || !handler->interim ||
            !handler->interim(attempt->context, response))
            free(response);
        return true;
    }
    if (switches && (!attempt->is_tunnel || !response->upgrade.length))
        attempt->fault = "it switches protocols, which was not asked for";
    attempt->has_head = true;
    attempt->timeout = attempt->body_timeout ? attempt->body_timeout : attempt->timeout;
    bool wanted = !attempt->fault && handler->head(attempt->context, response);
    if (wanted && attempt->upload && !switches) {
        attempt->upload_is_refused = response->status >= 300 || attempt->is_tunnel;
        count_reply(attempt, status_allows_body(response->status) ? response->content_length : 0);
    }
    free(response);
    return wanted;
}

/* libcurl's own mark comes after the sending, and makes an RTT look short on a busy machine. */
static int note_sending(void *argument, char *server, char *local, int server_port, int local_port)
{
    (void)server, (void)local, (void)server_port, (void)local_port;
    struct attempt *attempt = argument;
    attempt->sent_at = clock_steady();
    return CURL_PREREQFUNC_OK;
}

static size_t take_head_line(char *line, size_t one, size_t length, void *argument)
{
    (void)one;
    struct attempt *attempt = argument;
    if (attempt->has_head)
        return length; /* a trailer */
    attempt->last_progress = clock_steady();
    if (!attempt->answered_at)
        attempt->answered_at = attempt->last_progress;
    buffer_append(&attempt->head, line, length);
    if (attempt->head.length > TRANSFER_HEAD_LIMIT) {
        attempt->fault = "its head is above the limit of 80 KiB";
        return 0;
    }
    struct span text = {line, length};
    bool is_blank = span_equal(text, SPAN("\r\n")) || span_equal(text, SPAN("\n"));
    return !is_blank || finish_head(attempt) ? length : 0;
}

static size_t take_body(char *bytes, size_t one, size_t length, void *argument)
{
    (void)one;
    struct attempt *attempt = argument;
    if (!attempt->handler || !attempt->has_head)
        return 0;
    attempt->uncounted += (int64_t)length;
    if (attempt->uncounted >= attempt->least_progress) {
        attempt->uncounted = 0;
        attempt->last_progress = clock_steady();
    }
    enum transfer_flow flow =
        attempt->handler->data(attempt->context, (struct span){bytes, length});
    if (flow == TRANSFER_TAKEN && attempt->reply_left > 0)
        count_reply(attempt, attempt->reply_left - (int64_t)length);
    if (flow != TRANSFER_NOT_NOW)
        return flow == TRANSFER_TAKEN ? length : 0;
    attempt->paused = attempt->ever_paused = attempt->holds_reply_back = true;
    return CURL_WRITEFUNC_PAUSE;
}

static size_t give_upload(char *room, size_t one, size_t most, void *argument)
{
    (void)one;
    struct attempt *attempt = argument;
    /* Chunks cannot stop early like this: the server would take the part for the whole. */
    if (!attempt->upload || (attempt->upload_is_refused && attempt->upload_is_sized))
        return 0;
    struct piece piece;
    enum body_status status = body_reader_peek(attempt->upload, &piece);
    attempt->last_progress = clock_steady();
    if (status == BODY_WAIT) {
        attempt->paused = attempt->ever_paused = true;
        return CURL_READFUNC_PAUSE;
    }
    if (status == BODY_END && attempt->is_tunnel)
        count_reply(attempt, 0); /* libcurl cannot close one direction alone */
    if (status != BODY_READY)
        return status == BODY_END ? 0 : CURL_READFUNC_ABORT;
    size_t length = MIN(most, piece.length);
    memcpy(room, piece.data, length);
    body_reader_advance(attempt->upload, length);
    return length;
}

/* While its upload is paused, the only sign that the server has closed is that libcurl stops
 * reading. */
static bool has_tunnel_closed(const struct attempt *attempt)
{
    return attempt->is_tunnel && attempt->has_head && !attempt->upload_is_refused &&
           !attempt->is_reading && !attempt->holds_reply_back;
}

static void note_watching(void *private_data, bool is_reading)
{
    struct transfer *transfer = private_data;
    transfer->attempt.is_reading = is_reading;
    if (transfer->attempt.handler && has_tunnel_closed(&transfer->attempt))
        task_post(&transfer->wake);
}

void transfer_resume(struct transfer *transfer)
{
    struct attempt *attempt = &transfer->attempt;
    if (!attempt->paused)
        return;
    attempt->paused = attempt->holds_reply_back = false;
    attempt->last_progress = clock_steady();
    CURLcode code = curl_easy_pause(transfer->easy, CURLPAUSE_CONT);
    if (code != CURLE_OK)
        finished(transfer, code);
    else if (has_tunnel_closed(attempt))
        task_post(&transfer->wake);
}

/*
 * libcurl reuses a connection by its host's name. Under an alias that is made from the addresses,
 * traffic follows the name as soon as those change.
 */
static void use_addresses(struct transfer *transfer, struct span addresses)
{
    struct attempt *attempt = &transfer->attempt;
    uint64_t sum = 0;
    for (struct span rest = addresses; rest.length;) {
        struct span one = span_cut(&rest, ',');
        sum += XXH3_64bits(one.data, one.length);
    }
    char *alias = memory_format("::%016" PRIx64 ".invalid:", sum);
    char *entry =
        memory_format("+%s%d:%.*s", alias + 2, attempt->server.port, SPAN_ARGS(addresses));
    attempt->alias = curl_slist_append(NULL, alias);
    attempt->addresses = curl_slist_append(NULL, entry);
    curl_easy_setopt(transfer->easy, CURLOPT_CONNECT_TO, attempt->alias);
    curl_easy_setopt(transfer->easy, CURLOPT_RESOLVE, attempt->addresses);
    free(entry);
    free(alias);
}

/* Hands the transfer to libcurl once the server's addresses are known. False if it has none. */
static bool launch(struct transfer *transfer)
{
    struct attempt *attempt = &transfer->attempt;
    if (!server_url_is_numeric(&attempt->server)) {
        struct buffer answer = {0};
        enum resolution resolution = resolver_ask(transfer->owner->resolver, &attempt->query,
                                                  attempt->server.host, &answer, &transfer->wake);
        if (resolution == RESOLUTION_FOUND)
            use_addresses(transfer, buffer_span(&answer));
        else
            snprintf(transfer->curl_message, sizeof transfer->curl_message,
                     "cannot find its address: %s", buffer_span(&answer).data);
        buffer_free(&answer);
        if (resolution != RESOLUTION_FOUND)
            return resolution == RESOLUTION_WAIT;
    } else if (transfer->has_trust) {
        char *alias = memory_format("::%s:", attempt->server.host);
        attempt->alias = curl_slist_append(NULL, alias);
        curl_easy_setopt(transfer->easy, CURLOPT_CONNECT_TO, attempt->alias);
        free(alias);
    }
    transfer->curl_message[0] = '\0';
    attempt->running =
        curl_multi_add_handle(curl_loop_multi(transfer->owner->curl), transfer->easy) == CURLM_OK;
    return attempt->running;
}

static void wake(struct task *task)
{
    struct transfer *transfer = CONTAINER_OF(task, struct transfer, wake);
    if (transfer->attempt.reply_left == 0 || has_tunnel_closed(&transfer->attempt))
        finished(transfer, CURLE_OK);
    else if (transfer->attempt.running)
        transfer_resume(transfer);
    else if (!launch(transfer))
        finished(transfer, CURLE_FAILED_INIT);
}

static struct transfer *create(struct transfers *owner)
{
    struct transfer *transfer = memory_zeroed(1, sizeof *transfer);
    transfer->owner = owner;
    transfer->timer = loop_event(-1, 0, check_progress, transfer);
    task_init(&transfer->wake, wake);
    CURL *easy = transfer->easy = curl_easy_init();
    curl_easy_setopt(easy, CURLOPT_PRIVATE, transfer);
    curl_easy_setopt(easy, CURLOPT_ERRORBUFFER, transfer->curl_message);
    curl_easy_setopt(easy, CURLOPT_PREREQFUNCTION, note_sending);
    curl_easy_setopt(easy, CURLOPT_PREREQDATA, &transfer->attempt);
    curl_easy_setopt(easy, CURLOPT_HEADERFUNCTION, take_head_line);
    curl_easy_setopt(easy, CURLOPT_HEADERDATA, &transfer->attempt);
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, take_body);
    curl_easy_setopt(easy, CURLOPT_WRITEDATA, &transfer->attempt);
    curl_easy_setopt(easy, CURLOPT_READFUNCTION, give_upload);
    curl_easy_setopt(easy, CURLOPT_READDATA, &transfer->attempt);
    curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(easy, CURLOPT_PROTOCOLS_STR, "http,https");
    curl_easy_setopt(easy, CURLOPT_PROXY, "");
    curl_easy_setopt(easy, CURLOPT_HTTP_CONTENT_DECODING, 0L);
    curl_easy_setopt(easy, CURLOPT_BUFFERSIZE, (long)RECEIVE_BYTES);
    curl_easy_setopt(easy, CURLOPT_TCP_KEEPALIVE, 1L);
    /* A paused HTTP/2 stream goes on buffering. */
    curl_easy_setopt(easy, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    /* With a folder of authorities, libcurl reads them all anew for each connection. */
    curl_easy_setopt(easy, CURLOPT_CAPATH, NULL);
    if (owner->ca_file)
        curl_easy_setopt(easy, CURLOPT_CAINFO, owner->ca_file);
    return transfer;
}

static void set_text(CURL *easy, CURLoption option, struct span text)
{
    char *copy = span_copy(text);
    curl_easy_setopt(easy, option, copy);
    free(copy);
}

static void set_method(CURL *easy, const struct transfer_order *order)
{
    bool is_head = span_equal(order->method, SPAN("HEAD"));
    curl_easy_setopt(easy, CURLOPT_HTTPGET, 1L);
    set_text(easy, CURLOPT_CUSTOMREQUEST, order->method);
    if (is_head) {
        curl_easy_setopt(easy, CURLOPT_NOBODY, 1L);
    } else if (order->payload.length) {
        curl_easy_setopt(easy, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)order->payload.length);
        curl_easy_setopt(easy, CURLOPT_POSTFIELDS, order->payload.data);
    } else if (order->upload || !method_is_safe(order->method)) {
        curl_easy_setopt(easy, CURLOPT_UPLOAD, 1L);
        curl_easy_setopt(easy, CURLOPT_INFILESIZE_LARGE,
                         (curl_off_t)(order->is_tunnel ? BODY_UNKNOWN_SIZE : order->upload_length));
    }
    /* libcurl sends a request again when a reused connection turns out dead. */
    long only_once = order->upload || (!order->payload.length && !method_is_safe(order->method));
    curl_easy_setopt(easy, CURLOPT_FRESH_CONNECT, only_once);
    curl_easy_setopt(easy, CURLOPT_FORBID_REUSE, only_once);
}

static void set_pem(CURL *easy, CURLoption option, const char *text)
{
    struct curl_blob blob = {(char *)text, text ? strlen(text) : 0, CURL_BLOB_COPY};
    curl_easy_setopt(easy, option, text ? &blob : NULL);
}

/* The name goes in the URL, so that libcurl checks it, and never reuses another's connection. */
static void set_server(struct transfer *transfer, const struct transfer_order *order)
{
    CURL *easy = transfer->easy;
    const struct transfer_trust *trust = order->trust;
    if (trust || transfer->has_trust) {
        set_pem(easy, CURLOPT_CAINFO_BLOB, trust ? trust->authority : NULL);
        set_pem(easy, CURLOPT_SSLCERT_BLOB, trust ? trust->certificate : NULL);
        set_pem(easy, CURLOPT_SSLKEY_BLOB, trust ? trust->key : NULL);
        curl_easy_setopt(easy, CURLOPT_SSL_VERIFYPEER, !trust || trust->authority ? 1L : 0L);
    }
    transfer->has_trust = trust != NULL;
    char *url =
        trust ? memory_format("https://%s:%d", trust->server_name, order->server->port) : NULL;
    curl_easy_setopt(easy, CURLOPT_URL, url ? url : order->server->text);
    free(url);
}

struct transfer *transfer_start(struct transfers *transfers, const struct transfer_order *order,
                                const struct transfer_handler *handler, void *context)
{
    struct list_link *idle = list_shift(&transfers->idle);
    transfers->idle_count -= idle != NULL;
    struct transfer *transfer =
        idle ? CONTAINER_OF(idle, struct transfer, link) : create(transfers);
    transfer->attempt = (struct attempt){
        .handler = handler,
        .context = context,
        .server = *order->server,
        /* Without a value, these only keep libcurl from adding its own. */
        .fields = curl_slist_append(curl_slist_append(order->fields, "Accept:"), "Expect:"),
        .upload = order->upload,
        .is_tunnel = order->is_tunnel,
        .upload_is_sized = order->upload_length != BODY_UNKNOWN_SIZE,
        .reply_left = BODY_UNKNOWN_SIZE,
        .timeout = order->timeout,
        .body_timeout = order->body_timeout,
        .least_progress = order->least_progress,
        .last_progress = clock_steady(),
    };
    if (order->is_tunnel)
        transfer->attempt.fields =
            curl_slist_append(transfer->attempt.fields, "Transfer-Encoding:");
    CURL *easy = transfer->easy;
    set_server(transfer, order);
    curl_easy_setopt(easy, CURLOPT_HTTPHEADER, transfer->attempt.fields);
    curl_easy_setopt(
        easy, CURLOPT_CONNECTTIMEOUT_MS,
        (long)((order->connect_timeout ? order->connect_timeout : order->timeout) / MILLISECOND));
    set_text(easy, CURLOPT_REQUEST_TARGET, order->target);
    set_method(easy, order);
    loop_schedule(transfer->timer, order->timeout);
    if (!launch(transfer))
        task_post(&transfer->wake);
    return transfer;
}

struct transfer *transfer_start_to_peer(struct transfers *transfers,
                                        const struct transfer_order *order,
                                        const struct peer_contact *peer,
                                        const struct transfer_handler *handler, void *context)
{
    char name[sizeof peer->key_id.text + sizeof PKI_MEMBER_SUFFIX];
    snprintf(name, sizeof name, "%s" PKI_MEMBER_SUFFIX, peer->key_id.text);
    struct credentials *own = keyring_take(transfers->keyring);
    assert(own); /* It has no peers until it has joined. */
    struct transfer_order addressed = *order;
    addressed.server = &peer->url;
    addressed.trust = &(struct transfer_trust){name, own->authority, own->certificate, own->key};
    struct transfer *transfer = transfer_start(transfers, &addressed, handler, context);
    credentials_release(own);
    return transfer;
}

void transfer_add_field(struct curl_slist **fields, struct span name, struct span value)
{
    /* "Name;" is how libcurl is told to send an empty field. */
    char *line =
        memory_format("%.*s%s%.*s", SPAN_ARGS(name), value.length ? ": " : ";", SPAN_ARGS(value));
    *fields = curl_slist_append(*fields, line);
    free(line);
}

struct transfers *transfers_create(struct resolver *resolver, const char *ca_file,
                                   struct keyring *keyring)
{
    struct transfers *transfers = memory_zeroed(1, sizeof *transfers);
    static const struct curl_loop_handler handler = {finished, note_watching};
    transfers->curl = curl_loop_create(&handler);
    transfers->resolver = resolver;
    transfers->ca_file = ca_file;
    transfers->keyring = keyring;
    return transfers;
}

void transfers_free(struct transfers *transfers)
{
    list_each (link, &transfers->idle)
        destroy(CONTAINER_OF(link, struct transfer, link));
    curl_loop_free(transfers->curl);
    free(transfers);
}
