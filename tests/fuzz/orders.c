/*
 * What a controller answers, given to a running surrogate. The input is replies with a NUL between
 * them. The first letter of each says which call it answers.
 */
#include <signal.h>

#include "controller/core/x509.h"
#include "surrogated/agent/agent_private.h"
#include "surrogated/cache/folder.h"
#include "surrogated/daemon.h"
#include "tests/fuzz/fuzz.h"

static struct settings *settings;
static struct daemon *surrogate;

/* As if it had joined a fleet, of which it is the authority too. */
static void save_identity(const char *folder)
{
    struct error error;
    char *key = pki_make_key(&error);
    struct x509_order order = {X509_FOR_AUTHORITY, "paris", .key = pki_key_read(key, &error),
                               .expires = clock_wall() + DAY};
    char *certificate = x509_issue(&order, NULL, &error);
    json_t *file = json_pack("{si s{ss ss ss ss}}", "format", 1, "content", "name", "paris", "key",
                             key, "authority", certificate, "certificate", certificate);
    char *path = memory_format("%s/" AGENT_IDENTITY_FILE, folder);
    if (json_dump_file(file, path, JSON_COMPACT) != 0)
        abort();
    free(path);
    json_decref(file);
    free(certificate);
    EVP_PKEY_free(order.key);
    free(key);
}

static void start(const char *folder)
{
    struct folder claimed;
    struct error error;
    if (folder_claim(&claimed, folder, &error) != FOLDER_CLAIMED)
        abort();
    folder_release(&claimed);
    save_identity(folder);
    char *token = (char *)fuzz_file(SPAN("token"));
    char *words[] = {
        "surrogated",    "--name",      "paris",        "--listen",           "127.0.0.1:0",
        "--peer-listen", "127.0.0.1:0", "--controller", "http://127.0.0.1:1", "--token-file",
        token,           "--cache-dir", (char *)folder, "--workers",          "1",
        "--access-log",  "off"};
    signal(SIGPIPE, SIG_IGN);
    settings = surrogated_settings_read_again(COUNT_OF(words), words, &error);
    surrogate = settings ? daemon_start(settings, &error) : NULL;
    assert(surrogate && daemon_agent(surrogate)->enrolment.is_done);
}

static void stop(void)
{
    daemon_stop(surrogate);
    surrogated_settings_free(settings);
}

static struct call *call_named(struct agent *agent, char letter)
{
    switch (letter) {
    case 'S':
        return &agent->desired_state.poll;
    case 'M':
        return &agent->manifest_watch.fetch;
    case 'C':
        return &agent->cost_watch.fetch;
    case 'P':
        return &agent->purges.poll;
    case 'R':
        return &agent->reports.call;
    case 'O':
        return &agent->outbox.call;
    default:
        return NULL;
    }
}

static void answer(void *argument)
{
    const struct span *reply = argument;
    struct agent *agent = daemon_agent(surrogate);
    struct call *call = call_named(agent, reply->data[0]);
    if (!call || (call == &agent->purges.poll && agent->purges.is_saving))
        return;
    call_stop(call);
    call->end(call,
              &(struct call_result){.status = 200, .signer = "", .body = span_skip(*reply, 1)});
    json_decref(manifest_report(agent->manifest));
}

void fuzz_orders(struct span input)
{
    static const struct sandbox sandbox = {start, stop, .inputs = 1000};
    sandbox_enter(&sandbox);
    while (input.length) {
        struct span reply = span_cut(&input, '\0');
        if (reply.length)
            loop_call(daemon_agent(surrogate)->loop, answer, &reply);
    }
}
