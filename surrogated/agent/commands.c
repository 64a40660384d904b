/*
 * Answers the controller's commands: who holds an object, how a request would be served, and which
 * requests came of late.
 */
#include "surrogated/agent/agent_private.h"

#include "surrogated/runtime/pool.h"
#include "surrogated/serve/explain.h"
#include "surrogated/stats/log_search.h"

/* A call ends with the answer that takes it past this, and so stays within the controller's 1 MiB.
 */
#define FULL_CALL (512 * KIB)

enum {
    MOST_SEARCHES = 64 /* that wait; a further one would come too late */
};

/* An explanation that waits for the disk or an origin. */
struct inquiry {
    struct list_link link;
    struct agent *agent;
    int64_t id;
    struct task wake;
    struct explanation *explanation;
};

static void begin_answer(struct call *call)
{
    struct agent *agent = CONTAINER_OF(call, struct agent, commands.call);
    if (json_array_size(agent->commands.answers) == 0)
        return;
    json_t *taken = json_array();
    for (size_t size = 0; size < FULL_CALL && json_array_size(agent->commands.answers);) {
        json_t *next = json_array_get(agent->commands.answers, 0);
        size += json_dumpb(next, NULL, 0, JSON_COMPACT);
        json_array_append(taken, next);
        json_array_remove(agent->commands.answers, 0);
    }
    json_t *message = json_pack("{so}", "answers", taken);
    link_send(&agent->link, call, "/answers", "", message);
    json_decref(message);
}

/* An answer that was lost is not sent again: whoever asked has stopped waiting. */
static void end_answer(struct call *call, const struct call_result *result)
{
    (void)result;
    call_after(call, 0);
}

/* Takes over `value`, which may be NULL. */
static void answer(struct agent *agent, int64_t id, const char *name, json_t *value)
{
    json_array_append_new(agent->commands.answers,
                          json_pack("{sI so?}", "id", (json_int_t)id, name, value));
    call_after(&agent->commands.call, 0);
}

static const char *find_partition(const struct agent *agent, const json_t *command)
{
    const struct service *service = agent->options.service;
    struct site_view *view = sites_view(service->sites);
    const struct served_site *served =
        view ? site_view_by_name(view, span_of(message_text(command, "site"))) : NULL;
    struct cache_holding holding = {0};
    if (served) {
        struct key key = {0};
        struct span path = span_of(message_text(command, "path"));
        bool has_tls_port = json_object_get(agent->options.public, "tls_port") != NULL;
        key_make_pushed(&key, &served->site, path);
        holding = cache_inspect(service->cache, key.hash,
                                push_variant_id(&served->site, path, has_tls_port));
        key_free(&key);
    }
    site_view_release(view);
    return holding.is_static && holding.is_complete ? "static" : holding.held ? "dynamic" : NULL;
}

/* NULL with what is wrong with it. */
static struct request *read_request(const json_t *description, const char **fault)
{
    const json_t *headers = json_object_get(description, "headers");
    struct buffer text = {0};
    const char *method = message_text(description, "method");
    buffer_format(&text, "%s\n%s\n%s\n", *method ? method : "GET",
                  message_text(description, "host"), message_text(description, "target"));
    for (size_t i = 0; i < json_array_size(headers); i++)
        if (json_is_string(json_array_get(headers, i)))
            buffer_format(&text, "%s\n", json_string_value(json_array_get(headers, i)));
    char *copy;
    struct request *request = request_allocate(buffer_span(&text), json_array_size(headers), &copy);
    struct span lines = {copy, text.length};
    buffer_free(&text);
    request->method = span_cut(&lines, '\n');
    if (address_parse_host(span_of(message_text(description, "client")), &request->client))
        address_unmap(&request->client);
    else
        request->client = (struct address){0};
    request->is_secure = json_is_true(json_object_get(description, "secure"));
    request->authority = span_cut(&lines, '\n');
    request->target = span_cut(&lines, '\n');
    *fault = NULL;
    for (size_t i = 0; lines.length && !*fault; i++)
        if (i == json_array_size(headers) ||
            !fields_add_line(&request->fields, span_cut(&lines, '\n'), false))
            *fault = "A header is not valid.";
    if (!*fault && !(*fault = request_seal(request)))
        return request;
    request_release(request);
    return NULL;
}

static void end_inquiry(struct inquiry *inquiry)
{
    explanation_close(inquiry->explanation);
    task_cancel(&inquiry->wake);
    list_remove(&inquiry->agent->commands.inquiries, &inquiry->link);
    free(inquiry);
}

static void pursue(struct task *task)
{
    struct inquiry *inquiry = CONTAINER_OF(task, struct inquiry, wake);
    json_t *explanation = explanation_poll(inquiry->explanation);
    if (!explanation)
        return;
    answer(inquiry->agent, inquiry->id, "explanation", json_incref(explanation));
    end_inquiry(inquiry);
}

static void inquire(struct agent *agent, int64_t id, const json_t *command)
{
    const char *fault;
    struct request *request = read_request(json_object_get(command, "request"), &fault);
    if (!request) {
        answer(agent, id, "explanation",
               json_pack("{ss ss ss+}", "outcome", "refused", "source", "none", "reason",
                         "400: ", fault));
        return;
    }
    struct inquiry *inquiry = memory_allocate(sizeof *inquiry);
    *inquiry = (struct inquiry){.agent = agent, .id = id};
    task_init(&inquiry->wake, pursue);
    list_append(&agent->commands.inquiries, &inquiry->link);
    inquiry->explanation =
        explanation_start(agent->options.service, request,
                          json_is_true(json_object_get(command, "trial")), &inquiry->wake);
    task_post(&inquiry->wake);
}

struct search {
    struct job job;
    struct agent *agent;
    json_t *question;
    json_t *found;
};

static void run_search(struct job *job)
{
    struct search *search = CONTAINER_OF(job, struct search, job);
    const struct service *service = search->agent->options.service;
    search->found = log_search_answer(service->recent_requests, search->question, service->name);
}

static void end_search(struct job *job)
{
    struct search *search = CONTAINER_OF(job, struct search, job);
    struct commands *commands = &search->agent->commands;
    commands->searches--;
    if (commands->searcher)
        answer(search->agent, message_integer(search->question, "id"), "log", search->found);
    else
        json_decref(search->found);
    json_decref(search->question);
    free(search);
}

static void begin_search(struct agent *agent, int64_t id, const json_t *command)
{
    struct commands *commands = &agent->commands;
    if (!agent->options.service->recent_requests ||
        commands->searches + json_array_size(commands->answers) >= MOST_SEARCHES) {
        answer(agent, id, "log", NULL);
        return;
    }
    if (!commands->searcher)
        commands->searcher = pool_start("log-search", 1);
    struct search *search = memory_allocate(sizeof *search);
    *search = (struct search){
        {.run = run_search, .done = end_search}, agent, json_deep_copy(command), NULL};
    commands->searches++;
    pool_submit(commands->searcher, &search->job);
}

void commands_answer(struct agent *agent, const json_t *commands)
{
    for (size_t i = 0; i < json_array_size(commands); i++) {
        const json_t *command = json_array_get(commands, i);
        int64_t id = message_integer(command, "id");
        if (json_object_get(command, "request"))
            inquire(agent, id, command);
        else if (json_object_get(command, "log"))
            begin_search(agent, id, command);
        else
            answer(agent, id, "partition", json_string(find_partition(agent, command)));
    }
}

void commands_start(struct agent *agent)
{
    agent->commands = (struct commands){
        .call = {.begin = begin_answer, .end = end_answer, .limit = MIB},
        .answers = json_array(),
    };
    call_init(&agent->commands.call, fills_transfers(agent->options.service->fills));
}

void commands_stop(struct agent *agent)
{
    list_each (link, &agent->commands.inquiries)
        end_inquiry(CONTAINER_OF(link, struct inquiry, link));
    if (agent->commands.searcher)
        pool_stop(agent->commands.searcher);
    agent->commands.searcher = NULL;
    call_free(&agent->commands.call);
    json_decref(agent->commands.answers);
}
