/*
 * Only libpq's blocking call goes on to the next host or address when one is silent, and even its
 * other calls block to look up a name. So each attempt has a thread, which can be left behind.
 */
#include "controller/db/postgres/dial.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/span.h"

#define PATIENCE_AT_STOP SECOND
#define GLANCE (100 * MILLISECOND)

/* ---- Failures ---- */

bool pg_fail(struct pg_failure *failure, enum pg_trouble trouble, const char *message)
{
    *failure = (struct pg_failure){.trouble = trouble};
    char *line = failure->error.message;
    size_t length = 0;
    for (const char *c = message; *c && length + 1 < sizeof failure->error.message; c++)
        if ((unsigned char)*c > ' ')
            line[length++] = *c;
        else if (length && line[length - 1] != ' ')
            line[length++] = ' ';
    line[length - (length && line[length - 1] == ' ')] = '\0';
    return false;
}

bool pg_may_wait(struct pg_target *target, int64_t since, int64_t deadline,
                 struct pg_failure *failure)
{
    int64_t now = clock_steady();
    if (target->is_stopping && now - since >= PATIENCE_AT_STOP)
        target->is_given_up = true;
    if (target->is_given_up)
        return pg_fail(failure, PG_UNREACHABLE,
                       "the controller stopped before the server answered");
    return now < deadline || pg_fail(failure, PG_UNREACHABLE, "the server did not answer in time");
}

/* ---- The URI ---- */

static const char *option_value(const PQconninfoOption *options, const char *keyword)
{
    for (; options && options->keyword; options++)
        if (strcmp(options->keyword, keyword) == 0 && options->val)
            return options->val;
    return "";
}

/* The rest of such a password would pass for a host or a database, which messages name. */
static bool has_stray_at(const char *url)
{
    const char *rest = strstr(url, "://") + strlen("://");
    rest += strcspn(rest, "@/");
    return *rest && rest[1 + strcspn(rest + 1, "@?")] == '@';
}

/* libpq's own message would quote the URI. */
bool pg_check_url(const char *url, struct error *error)
{
    if (!span_starts_with(span_of(url), SPAN("postgresql://")) &&
        !span_starts_with(span_of(url), SPAN("postgres://")))
        return FAIL(error, "must start with postgresql://, as in postgresql://user@host/database");
    PQconninfoOption *options = PQconninfoParse(url, NULL);
    const char *ports = option_value(options, "port");
    bool valid = options && !has_stray_at(url) && !ports[strspn(ports, "0123456789,")];
    PQconninfoFree(options);
    return valid ||
           FAIL(error, "is not a URI that libpq takes; check its ports and the names of its "
                       "parameters, and percent-encode any @, / or %% in a password");
}

char *pg_describe_url(const char *url)
{
    PQconninfoOption *options = PQconninfoParse(url, NULL);
    const char *name = option_value(options, "dbname");
    const char *hosts = option_value(options, "host");
    char *text = memory_format("the PostgreSQL database%s%s%s%s", *name ? " " : "", name,
                               *hosts ? " on " : "", hosts);
    PQconninfoFree(options);
    return text;
}

/* The list from its item `first` on, and then the items before. A single item stays as it is. */
static char *rotate(const char *list, unsigned first)
{
    const char *cut = list;
    for (; first > 0; first--)
        cut = strchr(cut, ',') ? strchr(cut, ',') + 1 : list;
    return cut == list ? memory_copy_text(list)
                       : memory_format("%s,%.*s", cut, (int)(cut - list - 1), list);
}

static struct span cut_item(const char **list)
{
    struct span item = {*list, strcspn(*list, ",")};
    if (item.data[item.length])
        *list += item.length + 1;
    return item;
}

/* Which of the URI's hosts it is connected to. */
static unsigned find_host(const char *url, const PGconn *connection)
{
    PQconninfoOption *options = PQconninfoParse(url, NULL);
    const char *hosts = option_value(options, "host");
    const char *ports = option_value(options, "port");
    unsigned index = 0;
    for (bool is_last = false; !is_last; index++) {
        is_last = !strchr(hosts, ',');
        struct span host = cut_item(&hosts);
        struct span port = cut_item(&ports);
        if (span_equal(host, span_of(PQhost(connection))) &&
            (!port.length || span_equal(port, span_of(PQport(connection)))))
            break;
    }
    PQconninfoFree(options);
    return index;
}

/* ---- An attempt ---- */

struct attempt {
    char *url;
    char *application_name;
    unsigned first_host;

    pthread_mutex_t lock;
    pthread_cond_t ended;
    bool has_ended;
    bool is_abandoned; /* so its thread frees it */
    PGconn *connection;
};

static void attempt_free(struct attempt *attempt)
{
    PQfinish(attempt->connection);
    pthread_cond_destroy(&attempt->ended);
    pthread_mutex_destroy(&attempt->lock);
    free(attempt->application_name);
    free(attempt->url);
    free(attempt);
}

static PGconn *connect_blocking(const struct attempt *attempt)
{
    PQconninfoOption *options = PQconninfoParse(attempt->url, NULL);
    unsigned first = *option_value(options, "hostaddr") ? 0 : attempt->first_host;
    char *hosts = rotate(option_value(options, "host"), first);
    char *ports = rotate(option_value(options, "port"), first);
    /* A later one wins, unless it is empty. So the URI overrides those before it. */
    const char *const parameters[][2] = {
        {"connect_timeout", "5"},
        {"keepalives_idle", "5"},
        {"keepalives_interval", "2"},
        {"keepalives_count", "5"},
        {"tcp_user_timeout", "15000"},
        {"target_session_attrs", "read-write"},
        {"dbname", attempt->url},
        {"host", hosts},
        {"port", ports},
        {"client_encoding", "UTF8"},
        {"application_name", attempt->application_name},
    };
    const char *keywords[COUNT_OF(parameters) + 1] = {0};
    const char *values[COUNT_OF(parameters) + 1] = {0};
    for (size_t i = 0; i < COUNT_OF(parameters); i++) {
        keywords[i] = parameters[i][0];
        values[i] = parameters[i][1];
    }
    PGconn *connection = PQconnectdbParams(keywords, values, true);
    free(ports);
    free(hosts);
    PQconninfoFree(options);
    return connection;
}

static void *attempt_main(void *context)
{
    struct attempt *attempt = context;
    PGconn *connection = connect_blocking(attempt);
    pthread_mutex_lock(&attempt->lock);
    attempt->connection = connection;
    attempt->has_ended = true;
    bool is_abandoned = attempt->is_abandoned;
    pthread_cond_signal(&attempt->ended);
    pthread_mutex_unlock(&attempt->lock);
    if (is_abandoned)
        attempt_free(attempt);
    return NULL;
}

static struct attempt *attempt_new(const struct pg_target *target, const char *application_name)
{
    struct attempt *attempt = memory_zeroed(1, sizeof *attempt);
    attempt->url = memory_copy_text(target->url);
    attempt->application_name = memory_copy_text(application_name);
    attempt->first_host = target->first_host;
    pthread_mutex_init(&attempt->lock, NULL);
    pthread_condattr_t steady;
    pthread_condattr_init(&steady);
    pthread_condattr_setclock(&steady, CLOCK_MONOTONIC);
    pthread_cond_init(&attempt->ended, &steady);
    pthread_condattr_destroy(&steady);
    return attempt;
}

/* If it is false, the attempt is its thread's. */
static bool await_attempt(struct attempt *attempt, struct pg_target *target, int64_t deadline,
                          struct pg_failure *failure)
{
    int64_t since = clock_steady();
    pthread_mutex_lock(&attempt->lock);
    while (!attempt->has_ended && pg_may_wait(target, since, deadline, failure)) {
        int64_t next = clock_steady() + GLANCE;
        struct timespec until = {.tv_sec = next / SECOND, .tv_nsec = next % SECOND * 1000};
        pthread_cond_timedwait(&attempt->ended, &attempt->lock, &until);
    }
    bool has_ended = attempt->has_ended;
    attempt->is_abandoned = !has_ended;
    pthread_mutex_unlock(&attempt->lock);
    return has_ended;
}

/*
 * libpq has no code for why a connection failed. A refusal in another language than English passes
 * for an outage.
 */
static enum pg_trouble classify(const PGconn *connection)
{
    static const char *const refusals[] = {
        "authentication failed",      "does not exist", "pg_hba.conf",      "permission denied for",
        "is not permitted to log in", "certificate",    "SSL was required", "invalid ",
    };
    const char *message = PQerrorMessage(connection);
    for (size_t i = 0; i < COUNT_OF(refusals); i++)
        if (strstr(message, refusals[i]))
            return PG_REFUSED;
    return PQconnectionNeedsPassword(connection) ? PG_REFUSED : PG_UNREACHABLE;
}

PGconn *pg_dial(struct pg_target *target, const char *application_name, int64_t deadline,
                struct pg_failure *failure)
{
    if (!pg_may_wait(target, clock_steady(), deadline, failure))
        return NULL;
    struct attempt *attempt = attempt_new(target, application_name);
    unsigned tried = attempt->first_host;
    pthread_t thread;
    if (pthread_create(&thread, NULL, attempt_main, attempt) != 0) {
        attempt_free(attempt);
        pg_fail(failure, PG_UNREACHABLE, "cannot start a thread");
        return NULL;
    }
    if (!await_attempt(attempt, target, deadline, failure)) {
        pthread_detach(thread);
        target->first_host =
            tried + 1; /* so that a caller with a short deadline gets to them all */
        return NULL;
    }
    pthread_join(thread, NULL);
    PGconn *connection = NULL;
    if (PQstatus(attempt->connection) == CONNECTION_OK) {
        connection = attempt->connection;
        attempt->connection = NULL;
        target->first_host = find_host(target->url, connection);
    } else {
        pg_fail(failure, classify(attempt->connection), PQerrorMessage(attempt->connection));
    }
    attempt_free(attempt);
    return connection;
}
