#include "controller/sim/input/log_text.h"

#include <arpa/inet.h>

#include "common/base/host_name.h"

#define LETTERS LOG_CAPITALS LOG_SMALL_LETTERS

/* ---- Hosts ---- */

/* A name and perhaps a port, but no address: the last label starts with a letter. */
static bool is_name(struct span word, bool needs_dot)
{
    struct span name = span_cut(&word, ':');
    if (!name.length || !log_is_made_of(name, LETTERS LOG_DIGITS ".-_") ||
        (word.length && !log_is_made_of(word, LOG_DIGITS)))
        return false;
    name = host_name_without_dot(name);
    const char *dot = memrchr(name.data, '.', name.length);
    return (dot || !needs_dot) &&
           log_is_made_of((struct span){dot ? dot + 1 : name.data, 1}, LETTERS);
}

static bool has_port(struct span word)
{
    span_cut(&word, ':');
    return log_is_made_of(word, LOG_DIGITS);
}

/* One of a list of forwarded addresses has a comma after it. */
static bool is_address(struct span word)
{
    char text[INET6_ADDRSTRLEN];
    word = span_cut(&word, ',');
    if (word.length >= sizeof text)
        return false;
    memcpy(text, word.data, word.length);
    text[word.length] = '\0';
    return inet_pton(strchr(text, ':') ? AF_INET6 : AF_INET, text, &(struct in6_addr){0}) == 1;
}

/* After a prefix, such as syslog's, only a dot tells a host from a program's name. */
static struct span name_before_client(struct span head)
{
    struct span last = {0};
    size_t count = 0;
    for (struct span word; (word = log_take_word(&head)).length;) {
        if (is_address(word))
            return is_name(last, count > 1) ? last : (struct span){0};
        if (!span_equal(word, SPAN("-"))) {
            last = word;
            count++;
        }
    }
    return (struct span){0};
}

/*
 * The usual words are the client, a dash and the user. Apache's vhost_combined puts HOST:PORT
 * before them, others the host alone, and lighttpd the host in place of the dash. But a user's name
 * with a space also makes more words, and a client may be logged by its name.
 */
static struct span host_in_head(struct span head)
{
    struct span rest = head;
    struct span first = log_take_word(&rest);
    struct span second = log_take_word(&rest);
    size_t count = 2;
    while (log_take_word(&rest).length)
        count++;
    bool has_dash = span_equal(second, SPAN("-"));
    if (count == 3 && has_dash)
        return (struct span){0};
    if (count == 4 && (has_port(first) || (!has_dash && is_name(first, false))))
        return first;
    return (count == 3 || count == 4) && is_name(second, true) ? second : name_before_client(head);
}

/* ---- Common and Combined ---- */

/* The first address that is not the host's. */
static struct span client_in_head(struct span head, struct span host)
{
    for (struct span word; (word = log_take_word(&head)).length;)
        if (word.data != host.data && is_address(word))
            return span_cut(&word, ',');
    return (struct span){0};
}

/* Squid ends its lines with a word such as TCP_MISS:HIER_DIRECT. */
static bool ends_as_squids(struct span rest)
{
    const char *space = rest.length ? memrchr(rest.data, ' ', rest.length) : NULL;
    return space && strncmp(space, " TCP_", 5) == 0;
}

/* surrogated adds an outcome, seconds and the quoted host. Other servers add other things. */
static void read_tail(struct span rest, struct log_fields *fields)
{
    fields->has_urls = ends_as_squids(rest);
    struct span referrer, agent, host;
    if (!log_take_quoted(&rest, &referrer) || !log_take_quoted(&rest, &agent))
        return;
    fields->of[LOG_FIELD_REFERER] = referrer;
    fields->of[LOG_FIELD_AGENT] = agent;
    struct span outcome = log_take_word(&rest);
    struct span seconds = log_take_word(&rest);
    if (log_is_made_of(outcome, LOG_SMALL_LETTERS) && log_is_made_of(seconds, LOG_DIGITS ".") &&
        log_take_quoted(&rest, &host)) {
        fields->of[LOG_FIELD_OUTCOME] = outcome;
        fields->of[LOG_FIELD_HOST] = host;
    }
}

/* Splits a line at its time, which is the first thing in brackets that starts with a digit. */
static bool cut_at_time(struct span text, struct span *head, struct span *time, struct span *rest)
{
    for (const char *bracket = text.data; (bracket = strchr(bracket, '[')); bracket++) {
        if (bracket == text.data || (bracket[-1] != ' ' && bracket[-1] != '\t') ||
            strspn(bracket + 1, LOG_DIGITS) == 0 ||
            !strchr("/-. ", bracket[1 + strspn(bracket + 1, LOG_DIGITS)]))
            continue;
        *head = (struct span){text.data, (size_t)(bracket - text.data)};
        *rest = span_skip(text, head->length + 1);
        *time = span_cut(rest, ']');
        return true;
    }
    return false;
}

bool log_text_common(struct span text, struct log_fields *fields)
{
    struct span head, rest;
    if (!cut_at_time(text, &head, &fields->of[LOG_FIELD_TIME], &rest) ||
        !log_take_quoted(&rest, &fields->of[LOG_FIELD_REQUEST]))
        return false;
    fields->of[LOG_FIELD_STATUS] = log_take_word(&rest);
    fields->of[LOG_FIELD_BYTES] = log_take_word(&rest);
    fields->of[LOG_FIELD_HOST] = host_in_head(head);
    fields->of[LOG_FIELD_CLIENT] = client_in_head(head, fields->of[LOG_FIELD_HOST]);
    read_tail(rest, fields);
    return true;
}

/* ---- HAProxy ---- */

/* The line does not say which headers were captured, so the first that looks like a host is it. */
static struct span host_among_captures(struct span words)
{
    span_cut(&words, '{');
    for (struct span captures = span_cut(&words, '}'); captures.length;) {
        struct span value = span_cut(&captures, '|');
        if (is_name(value, true))
            return value;
    }
    return (struct span){0};
}

/* The last word, less its port. */
static struct span haproxy_client(struct span head)
{
    struct span last = {0};
    for (struct span word; (word = log_take_word(&head)).length;)
        last = word;
    const char *colon = last.length ? memrchr(last.data, ':', last.length) : NULL;
    return (struct span){last.data, colon ? (size_t)(colon - last.data) : 0};
}

/* CLIENT [TIME] FRONTEND BACKEND/SERVER TIMERS STATUS BYTES ... {CAPTURES} "REQUEST" */
bool log_text_haproxy(struct span text, struct log_fields *fields)
{
    struct span head, rest;
    if (!cut_at_time(text, &head, &fields->of[LOG_FIELD_TIME], &rest))
        return false;
    struct span frontend = log_take_word(&rest);
    fields->of[LOG_FIELD_CLIENT] = haproxy_client(head);
    if (frontend.length && frontend.data[frontend.length - 1] == '~')
        fields->of[LOG_FIELD_SCHEME] = SPAN("https");
    log_take_word(&rest);
    if (!log_is_made_of(log_take_word(&rest), LOG_DIGITS "/+-"))
        return false;
    struct span status = log_take_word(&rest);
    fields->of[LOG_FIELD_STATUS] = span_equal(status, SPAN("-1")) ? SPAN("0") : status;
    fields->of[LOG_FIELD_BYTES] = log_take_word(&rest);
    fields->of[LOG_FIELD_HOST] = host_among_captures(span_cut(&rest, '"'));
    bool is_whole = rest.length && memchr(rest.data, '"', rest.length);
    fields->of[LOG_FIELD_REQUEST] = span_cut(&rest, '"');
    fields->escapes = LOG_ESCAPES_HASH;
    fields->has_urls = true;
    return is_whole;
}

/* ---- Squid ---- */

/* TIME MILLISECONDS CLIENT RESULT/STATUS BYTES METHOD URL USER ROUTE/SERVER TYPE */
bool log_text_squid(struct span text, struct log_fields *fields)
{
    fields->of[LOG_FIELD_TIME] = log_take_word(&text);
    if (!log_is_made_of(log_take_word(&text), LOG_DIGITS "-"))
        return false;
    fields->of[LOG_FIELD_CLIENT] = log_take_word(&text);
    fields->of[LOG_FIELD_STATUS] = log_take_word(&text);
    span_cut(&fields->of[LOG_FIELD_STATUS], '/');
    fields->of[LOG_FIELD_BYTES] = log_take_word(&text);
    fields->of[LOG_FIELD_METHOD] = log_take_word(&text);
    fields->of[LOG_FIELD_TARGET] = log_take_word(&text);
    fields->escapes = LOG_ESCAPES_NONE;
    fields->has_urls = true;
    return log_take_word(&text).length > 0;
}
