#include "controller/ctl/client.h"

#include <curl/curl.h>
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/address.h"
#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/json_size.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "common/protocol/secret.h"
#include "controller/ctl/active.h"
#include "controller/ctl/ca_fingerprint.h"

#define DEFAULT_CONTROLLER "http://127.0.0.1:7480"
#define SERVICE_TOKEN_FILE "/var/lib/surrogate-controller/admin.token"
#define LARGEST_REPLY (512 * MIB)      /* with all of its pages */
#define LONGEST_FAILOVER (45 * SECOND) /* that of the database included */
#define FAILOVER_PAUSE (300 * MILLISECOND)
#define SEARCH_INTERVAL (2 * SECOND)

enum {
    MOST_KEPT_HEADERS = 100,
    LONGEST_KEPT_HEADER = 200,
    MOST_FAILURES = 5, /* in one call, besides the refusals of standbys */
    CONNECT_SECONDS = 10,
    READ_SECONDS = 60 /* A change has no limit: it may wait for an origin, object by object. */
};

/* Where a reply goes that is not JSON. */
struct download {
    const char *type;
    int fd;
    off_t size;
    int cause; /* the errno of a write that failed */
};

struct client {
    struct server_list controllers;
    struct server_url controller; /* the one that calls go to */
    int64_t epoch;                /* its own; 0 unless it was found as the active one */
    int64_t next_search;          /* steady: for its successor, while a call waits */
    bool is_trusted;
    bool names_authority; /* the token does */
    struct pki_digest fingerprint;
    struct pinned_ca pinned_ca;
    struct download *download; /* NULL for an ordinary call */
    CURL *handle;
    struct curl_slist *headers;
    json_t *reply_headers; /* by their names in lower case */
    struct buffer reply;
    size_t reply_size;    /* what it counts as */
    size_t earlier_pages; /* the same, of those before it in a list */
    char failure[CURL_ERROR_SIZE];
};

static void append_escaped(struct buffer *target, const char *text)
{
    for (; *text; text++) {
        char c = ascii_lower(*text);
        if ((c >= 'a' && c <= 'z') || (c >= '0' && c <= '9') || strchr("-._~", c))
            buffer_append(target, text, 1);
        else
            buffer_format(target, "%%%02X", (unsigned char)*text);
    }
}

struct buffer client_target(const char *before, const char *name, const char *after)
{
    struct buffer target = {0};
    buffer_append_text(&target, before);
    append_escaped(&target, name);
    buffer_append_text(&target, after);
    return target;
}

void client_add_parameter(struct buffer *target, const char *name, const char *value)
{
    if (!value)
        return;
    buffer_format(target, "%c%s=", strchr(target->data, '?') ? '&' : '?', name);
    append_escaped(target, value);
}

void client_add_options(struct buffer *target, const struct command *command,
                        const enum option *options)
{
    for (; *options != OPTION_COUNT; options++)
        for (size_t i = 0; i < command->options[*options].count; i++)
            client_add_parameter(target, command_option_name(*options),
                                 command->options[*options].items[i]);
}

static struct curl_slist *make_headers(const char *token)
{
    char *authorization = memory_format("Authorization: Bearer %s", token);
    struct curl_slist *headers = curl_slist_append(NULL, authorization);
    free(authorization);
    return curl_slist_append(headers, "Content-Type: application/json");
}

static bool read_controllers(struct command *command, struct server_list *controllers)
{
    const struct word_list *given = &command->options[OPTION_CONTROLLER];
    const char *last = command_option(command, OPTION_CONTROLLER);
    struct error error;
    bool valid = true;
    for (size_t i = 0; valid && i + 1 < given->count; i++)
        valid = server_list_add(controllers, given->items[i], &error);
    return (valid && server_list_add(controllers, last ? last : DEFAULT_CONTROLLER, &error)) ||
           MISUSE(command, "--controller: %s", error.message);
}

/* Nothing is sent to a server that is not known to be the controller. */
static bool choose_trust(struct command *command, struct client *client)
{
    const struct server_url *controller = &client->controller;
    ca_fingerprint_free(&client->pinned_ca);
    client->pinned_ca = (struct pinned_ca){0};
    if (!controller->secure)
        return server_url_is_loopback(controller) ||
               command_option(command, OPTION_ALLOW_PLAINTEXT) ||
               MISUSE(command,
                      "--controller %s would carry the token unencrypted beyond loopback; use "
                      "https://, or add --allow-plaintext if that network is trusted",
                      controller->text);
    return command_option(command, OPTION_SYSTEM_CA) || !client->names_authority ||
           ca_fingerprint_establish(&client->pinned_ca, controller, &client->fingerprint,
                                    &command->error);
}

/* Yields false. The error names one address, which would hide that the others were tried. */
static bool mention_others(struct command *command, const struct client *client)
{
    if (client->controllers.count > 1 && !client->epoch)
        error_prefix(&command->error, "found no active controller at the %zu addresses",
                     client->controllers.count);
    return false;
}

/* With none that is active, the last is taken, and says what is wrong. */
static bool choose_controller(struct command *command, struct client *client, int64_t deadline)
{
    struct active_search search = {0};
    if (client->controllers.count > 1)
        search = active_await(&client->controllers, deadline);
    client->controller = search.active ? *search.active : *server_list_last(&client->controllers);
    client->epoch = search.epoch;
    client->is_trusted = choose_trust(command, client);
    return client->is_trusted || mention_others(command, client);
}

static bool open_client(struct command *command)
{
    const char *url = command_option(command, OPTION_CONTROLLER);
    struct server_list controllers = {0};
    if (!read_controllers(command, &controllers))
        return false;
    struct error error;
    const char *token_file = command_option(command, OPTION_TOKEN_FILE);
    if (!token_file && !url && access(SERVICE_TOKEN_FILE, R_OK) == 0)
        token_file = SERVICE_TOKEN_FILE;
    if (!token_file)
        return MISUSE(command,
                      "no token: give --token-file, or set SURROGATECTL_TOKEN_FILE, to "
                      "admin.token in the controller's state folder; or on the host of its "
                      "service, be root");
    char *token = secret_read_file(token_file, &error);
    if (!token)
        return FAIL(&command->error, "--token-file: %s", error.message);

    struct client *client = memory_allocate(sizeof *client);
    *client = (struct client){
        .controllers = controllers,
        .handle = curl_easy_init(),
        .headers = make_headers(token),
        .reply_headers = json_object(),
    };
    client->names_authority = pki_token_fingerprint(token, &client->fingerprint);
    bool ready = (client->handle || FAIL(&command->error, "cannot start libcurl")) &&
                 choose_controller(command, client, clock_steady() + LONGEST_FAILOVER);
    free(token);
    if (ready)
        command->client = client;
    else
        client_close(client);
    return ready;
}

void client_close(struct client *client)
{
    if (!client)
        return;
    curl_easy_cleanup(client->handle);
    curl_slist_free_all(client->headers);
    ca_fingerprint_free(&client->pinned_ca);
    json_decref(client->reply_headers);
    buffer_free(&client->reply);
    free(client);
}

static bool is_success_of(const struct client *client, const char *wanted)
{
    long status = 0;
    const char *type = NULL;
    curl_easy_getinfo(client->handle, CURLINFO_RESPONSE_CODE, &status);
    curl_easy_getinfo(client->handle, CURLINFO_CONTENT_TYPE, &type);
    return status == 200 && type && strcmp(type, wanted) == 0;
}

static size_t save(struct download *download, const char *data, size_t length)
{
    if (!files_write_at(download->fd, data, length, download->size)) {
        download->cause = errno;
        return 0;
    }
    download->size += (off_t)length;
    return length;
}

static bool is_too_large(const struct client *client)
{
    return client->earlier_pages + client->reply_size > LARGEST_REPLY;
}

static bool refuse_size(struct command *command)
{
    return FAIL(&command->error, "the reply of %s is above the limit of %s; check --controller",
                command->client->controller.text, units_format_size(LARGEST_REPLY).text);
}

static size_t on_body(char *data, size_t size, size_t count, void *context)
{
    struct client *client = context;
    if (client->download && is_success_of(client, client->download->type))
        return save(client->download, data, size * count);
    client->reply_size += size * count;
    if (is_too_large(client))
        return 0;
    buffer_append(&client->reply, data, size * count);
    return size * count;
}

/* NOLINTNEXTLINE(readability-non-const-parameter): libcurl sets the type */
static size_t on_header(char *data, size_t size, size_t count, void *context)
{
    struct client *client = context;
    struct span rest = {data, size * count};
    char *name = span_copy_lower(span_cut(&rest, ':'));
    rest = span_cut(&rest, '\n');
    struct span value = span_trim(span_cut(&rest, '\r'));
    if (value.length && value.length <= LONGEST_KEPT_HEADER &&
        json_object_size(client->reply_headers) < MOST_KEPT_HEADERS)
        json_object_set_new(client->reply_headers, name, json_stringn(value.data, value.length));
    free(name);
    return size * count;
}

/* A frozen controller would keep a call waiting for ever. */
static int on_progress(void *context, curl_off_t expected, curl_off_t received, curl_off_t size,
                       curl_off_t sent)
{
    (void)expected, (void)received, (void)size, (void)sent;
    struct client *client = context;
    if (clock_steady() < client->next_search)
        return 0;
    bool is_replaced = active_search(&client->controllers).epoch > client->epoch;
    client->next_search = clock_steady() + SEARCH_INTERVAL;
    return is_replaced;
}

bool client_trust_system(CURL *handle)
{
    const char *authorities = getenv("SSL_CERT_FILE");
    /* libcurl would trust the system's folder beside the file. */
    return !authorities || !*authorities ||
           (curl_easy_setopt(handle, CURLOPT_CAINFO, authorities) == CURLE_OK &&
            curl_easy_setopt(handle, CURLOPT_CAPATH, NULL) == CURLE_OK);
}

static bool apply_trust(const struct client *client)
{
    return client->pinned_ca.route ? ca_fingerprint_apply(&client->pinned_ca, client->handle)
                                   : client_trust_system(client->handle);
}

static CURLcode transfer(struct client *client, const char *method, const char *url,
                         const char *body)
{
    CURL *handle = client->handle;
    buffer_clear(&client->reply);
    json_object_clear(client->reply_headers);
    client->reply_size = 0;
    curl_easy_reset(handle);
    curl_easy_setopt(handle, CURLOPT_URL, url);
    curl_easy_setopt(handle, CURLOPT_PATH_AS_IS, 1L);
    curl_easy_setopt(handle, CURLOPT_CUSTOMREQUEST, method);
    curl_easy_setopt(handle, CURLOPT_HTTPHEADER, client->headers);
    curl_easy_setopt(handle, CURLOPT_USERAGENT, "surrogatectl/" PACKAGE_VERSION);
    curl_easy_setopt(handle, CURLOPT_PROXY, ""); /* It would be shown the token. */
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT, (long)CONNECT_SECONDS);
    curl_easy_setopt(handle, CURLOPT_TCP_KEEPALIVE, 1L);
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, on_body);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, client);
    curl_easy_setopt(handle, CURLOPT_HEADERFUNCTION, on_header);
    curl_easy_setopt(handle, CURLOPT_HEADERDATA, client);
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, client->failure);
    client->next_search = clock_steady() + SEARCH_INTERVAL;
    curl_easy_setopt(handle, CURLOPT_XFERINFOFUNCTION, on_progress);
    curl_easy_setopt(handle, CURLOPT_XFERINFODATA, client);
    curl_easy_setopt(handle, CURLOPT_NOPROGRESS, client->epoch ? 0L : 1L);
    if (body)
        curl_easy_setopt(handle, CURLOPT_POSTFIELDS, body);
    if (strcmp(method, "GET") == 0)
        curl_easy_setopt(handle, CURLOPT_TIMEOUT, (long)READ_SECONDS);
    return apply_trust(client) ? curl_easy_perform(handle) : CURLE_NOT_BUILT_IN;
}

/* What to do about a refusal, where the API's own words cannot name this program's. */
static const char *advise(long status, const char *detail)
{
    static const struct {
        long status;
        const char *start;
        const char *advice;
    } table[] = {
        {409, "retiring the old CA",
         " 'surrogatectl ca show' lists them all, and --force forces it"},
        {409, "the CA is being replaced", "; 'surrogatectl ca show' says how far it is"},
        {401, "", "; check --token-file"},
        {403, "the token", "; give --token-file one that may"},
        {404, "there is no site", "; 'surrogatectl sites' lists them"},
        {404, "no surrogate named", "; 'surrogatectl surrogates' lists those that have"},
        {404, "no placement has", "; make one with 'surrogatectl place --wait'"},
        {404, "there is no placement", "; 'surrogatectl placements' lists them"},
        {404, "there is no prefetch", "; 'surrogatectl prefetches' lists them"},
        {404, "there is no purge", "; 'surrogatectl purges' lists them"},
        {404, "there is no token", "; 'surrogatectl tokens' lists them"},
        {404, "there is no version", "; 'surrogatectl sites versions' lists them"},
        {410, "version", "; 'surrogatectl sites versions' lists those that are"},
        {405, "", "; the controller may be older than this program"},
        {404, "there is no route", "; the controller may be older than this program"},
        {500, "", "; see the controller's log and its disk"},
    };
    for (size_t i = 0; i < COUNT_OF(table); i++)
        if (table[i].status == status && span_starts_with(span_of(detail), span_of(table[i].start)))
            return table[i].advice;
    return "";
}

/* Unless `wants_json`, any reply counts as a refusal. */
static json_t *read_reply(struct command *command, bool wants_json)
{
    struct client *client = command->client;
    client->reply_size = json_size_of(buffer_span(&client->reply));
    if (is_too_large(client)) {
        refuse_size(command);
        return NULL;
    }
    long status = 0;
    curl_easy_getinfo(client->handle, CURLINFO_RESPONSE_CODE, &status);
    json_t *reply =
        status == 204 ? json_object() : json_loads(buffer_span(&client->reply).data, 0, NULL);
    if (status / 100 == 2 && json_is_object(reply) && wants_json)
        return reply;

    const char *detail = json_string_value(json_object_get(reply, "detail"));
    if (!detail)
        error_set(&command->error,
                  "%s answered %ld, and not as a controller does; check --controller",
                  client->controller.text, status);
    else
        error_set(&command->error, "%s%s", detail, advise(status, detail));
    json_decref(reply);
    return NULL;
}

static bool was_sent(const struct client *client)
{
    long size = 0;
    curl_easy_getinfo(client->handle, CURLINFO_REQUEST_SIZE, &size);
    return size > 0;
}

static bool explain(struct command *command, CURLcode outcome, bool is_change)
{
    const struct client *client = command->client;
    const char *cause = *client->failure ? client->failure : curl_easy_strerror(outcome);
    if (client->download && client->download->cause)
        return FAIL(&command->error, "cannot write the file: %s",
                    strerror(client->download->cause));
    if (is_too_large(client))
        return refuse_size(command);
    if (client->epoch && is_change && was_sent(client))
        return FAIL(&command->error,
                    "the controller at %s was lost during the call, so it may or may not have "
                    "been carried out; check that, or repeat it",
                    client->controller.text);
    if (outcome == CURLE_PARTIAL_FILE)
        return FAIL(&command->error, "the response from %s was cut short: %s",
                    client->controller.text, cause);
    if (outcome == CURLE_PEER_FAILED_VERIFICATION)
        return FAIL(&command->error, "%s is not trusted, so the token was not sent: %s; %s",
                    client->controller.text, cause,
                    client->pinned_ca.route
                        ? "if it is your own proxy, add --system-ca"
                        : "SSL_CERT_FILE names other authorities, such as the controller's ca.pem");
    error_set(&command->error,
              "no answer from the controller at %s: %s; start it, or name it with --controller",
              client->controller.text, cause);
    return mention_others(command, client);
}

static CURLcode attempt(struct client *client, const char *method, const char *target,
                        const char *body)
{
    const char *server = client->pinned_ca.route ? client->pinned_ca.url : client->controller.text;
    char *url = memory_format("%s/api/v1%s", server, target);
    CURLcode outcome = transfer(client, method, url, body);
    free(url);
    return outcome;
}

static bool met_standby(const struct command *command, CURLcode outcome)
{
    return outcome == CURLE_OK && client_header(command, "surrogate-active-controller");
}

/* A standby has done nothing. A change that got no answer may have been made. */
static bool is_repeated_elsewhere(const struct command *command, CURLcode outcome, bool is_change)
{
    const struct client *client = command->client;
    if (!client->epoch || is_too_large(client))
        return false;
    if (outcome == CURLE_OK)
        return is_change ? met_standby(command, outcome)
                         : client_status(command) == 500 || client_status(command) == 503;
    return !is_change || !was_sent(client);
}

static bool exchange(struct command *command, const char *method, const char *target,
                     const json_t *body)
{
    struct client *client = command->client;
    bool is_change = strcmp(method, "GET") != 0;
    char *text = body ? json_dumps(body, JSON_COMPACT) : NULL;
    CURLcode outcome = CURLE_OUT_OF_MEMORY;
    int64_t deadline = clock_steady() + LONGEST_FAILOVER;
    int failures = 0;
    while ((text || !body) &&
           (client->is_trusted || choose_controller(command, client, deadline))) {
        outcome = attempt(client, method, target, text);
        bool is_spent = met_standby(command, outcome) ? clock_steady() >= deadline
                                                      : failures++ == MOST_FAILURES;
        if (is_spent || !is_repeated_elsewhere(command, outcome, is_change))
            break;
        client->is_trusted = false;
        usleep(FAILOVER_PAUSE);
    }
    free(text);
    return client->is_trusted && (outcome == CURLE_OK || explain(command, outcome, is_change));
}

static json_t *call(struct command *command, const char *method, const char *target,
                    const json_t *body)
{
    return (command->client || open_client(command)) && exchange(command, method, target, body)
               ? read_reply(command, true)
               : NULL;
}

int64_t client_download(struct command *command, const char *target, const char *type, int fd)
{
    if (!command->client && !open_client(command))
        return -1;
    struct download download = {type, .fd = fd};
    command->client->download = &download;
    bool answered = exchange(command, "POST", target, NULL);
    bool saved = answered && download.size > 0;
    if (answered && !saved)
        read_reply(command, false);
    command->client->download = NULL;
    return saved ? download.size : -1;
}

const char *client_text(struct command *command, struct buffer target, const char *type)
{
    bool answered =
        (command->client || open_client(command)) && exchange(command, "GET", target.data, NULL);
    buffer_free(&target);
    if (answered && is_success_of(command->client, type))
        return buffer_span(&command->client->reply).data;
    if (answered)
        read_reply(command, false);
    return NULL;
}

json_t *client_call(struct command *command, const char *method, struct buffer target,
                    const json_t *body)
{
    json_t *reply = call(command, method, target.data, body);
    buffer_free(&target);
    return reply;
}

json_t *client_call_with(struct command *command, const char *method, struct buffer target,
                         const json_t *body, const char *header)
{
    if (!command->client && !open_client(command)) {
        buffer_free(&target);
        return NULL;
    }
    struct curl_slist *usual = command->client->headers;
    struct curl_slist first = {(char *)header, usual};
    command->client->headers = header ? &first : usual;
    json_t *reply = client_call(command, method, target, body);
    command->client->headers = usual;
    return reply;
}

long client_status(const struct command *command)
{
    long status = 0;
    if (command->client)
        curl_easy_getinfo(command->client->handle, CURLINFO_RESPONSE_CODE, &status);
    return status;
}

const char *client_header(const struct command *command, const char *name)
{
    return json_string_value(json_object_get(command->client->reply_headers, name));
}

static json_t *next_page(struct command *command, const char *target, const json_t *cursor)
{
    struct buffer following = client_target(target, "", "");
    client_add_parameter(&following, "after", json_string_value(cursor));
    json_t *page = client_call(command, "GET", following, NULL);
    if (!json_equal(json_object_get(page, "next"), cursor))
        return page;
    error_set(&command->error,
              "%s gives the same page again and again; a proxy before it must pass the query on",
              command->client->controller.text);
    json_decref(page);
    return NULL;
}

json_t *client_list(struct command *command, struct buffer target, const char *name)
{
    client_add_options(&target, command, OPTION_LIST(OPTION_SEARCH));
    json_t *whole = call(command, "GET", target.data, NULL);
    while (json_is_string(json_object_get(whole, "next"))) {
        command->client->earlier_pages += command->client->reply_size;
        json_t *page = next_page(command, target.data, json_object_get(whole, "next"));
        if (page) {
            json_array_extend(json_object_get(whole, name), json_object_get(page, name));
            json_object_set(page, name, json_object_get(whole, name));
        }
        json_decref(whole);
        whole = page;
    }
    if (command->client)
        command->client->earlier_pages = 0;
    buffer_free(&target);
    return whole;
}
