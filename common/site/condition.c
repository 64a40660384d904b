#include "common/site/condition.h"

#include <ctype.h>
#include <stdlib.h>

#include "common/base/host_name.h"
#include "common/base/memory.h"
#include "common/match/path_readings.h"
#include "common/site/rule_values.h"

enum {
    MOST_PATTERNS = 1024,
    MOST_NETWORKS = 250000,
    COUNTRY_CODES = 26 * 26,
};

/* ---- Reading ---- */

static bool parse_path(void *place, const char *text, struct error *error)
{
    if (text[0] != '/' && text[0] != '*')
        return FAIL(error, "\"%s\" must start with / or *", text);
    if (strchr(text, '?'))
        return FAIL(error, "\"%s\" has a query; use the condition \"query\" for that", text);
    if (strcasestr(text, "%2a") || strstr(text, "%00"))
        return FAIL(error, "\"%s\" cannot be a pattern; use \"path_regex\"", text);
    struct buffer decoded = {0};
    path_read_strictly(span_of(text), &decoded);
    *(char **)place = decoded.data;
    return true;
}

static bool parse_regex(void *place, const char *text, struct error *error)
{
    *(struct expression **)place = expression_compile(text, error);
    return *(struct expression **)place != NULL;
}

static void free_regex(void *place)
{
    expression_free(*(struct expression **)place);
}

static bool check_host(const char *text, struct error *error)
{
    bool valid = text[0] && (text[0] == '[' || !strchr(text, ':'));
    for (const char *c = text; *c; c++)
        valid = valid && strchr("abcdefghijklmnopqrstuvwxyz0123456789.-_*[]:", ascii_lower(*c));
    return valid || host_name_refuse(text, error);
}

static bool check_method(const char *text, struct error *error)
{
    return (header_name_is_valid(span_of(text)) && !strchr(text, '*')) ||
           FAIL(error, "\"%s\" is not a method, such as GET", text);
}

static bool check_scheme(const char *text, struct error *error)
{
    return strcmp(text, "http") == 0 || strcmp(text, "https") == 0 ||
           FAIL(error, "\"%s\" must be http or https", text);
}

static bool check_country(const char *text, struct error *error)
{
    if (span_equal_nocase(span_of(text), SPAN("uk")))
        return FAIL(error, "the code of the United Kingdom is GB");
    return (strlen(text) == 2 && isalpha((unsigned char)text[0]) &&
            isalpha((unsigned char)text[1])) ||
           FAIL(error, "\"%s\" is not a country's code of two letters, such as DE", text);
}

static bool parse_network(void *place, const char *text, struct error *error)
{
    return network_parse(span_of(text), place, error);
}

static bool seal_networks(void *place, struct error *error)
{
    (void)error;
    network_list_seal(place);
    return true;
}

static bool check_header_name(const char *text, struct error *error)
{
    if (span_equal_nocase(span_of(text), SPAN("host")))
        return FAIL(error, "use the condition \"host\" for that");
    static const char *const of_connection[] = {"connection", "keep-alive", "te", "upgrade",
                                                "transfer-encoding"};
    for (size_t i = 0; i < COUNT_OF(of_connection); i++)
        if (header_names_are_same(span_of(text), span_of(of_connection[i])))
            return FAIL(error, "it belongs to one connection, and rules do not see it");
    return (header_name_is_valid(span_of(text)) && !strchr(text, '*')) ||
           FAIL(error, "is not a header's name");
}

static bool check_parameter_name(const char *text, struct error *error)
{
    return (text[0] && !strpbrk(text, "\t\r\n&;=")) || FAIL(error, "is not a name");
}

static bool check_some(void *place, struct error *error)
{
    return ((struct named_pattern_list *)place)->count || FAIL(error, "must not be empty");
}

static const struct site_key patterns_of_name = {"", SHAPE_LINES, MEMBER(named_patterns, patterns),
                                                 .least = 1, .most = MOST_PATTERNS};

#define AT(member) MEMBER(condition, member), .least = 1
#define BY_NAME \
    .keys = &patterns_of_name, .item_size = sizeof(struct named_patterns), .finish = check_some

const struct site_key condition_keys[] = {
    {"path", SHAPE_WORDS, AT(paths), .most = MOST_PATTERNS, .parse = parse_path,
     .release = rule_free_text},
    {"path_regex", SHAPE_TEXT, .offset = offsetof(struct condition, path_regex),
     .size = sizeof(void *), .parse = parse_regex, .release = free_regex},
    {"host", SHAPE_WORDS, AT(hosts), .most = MOST_PATTERNS, .respell = host_name_respell,
     .check = check_host},
    {"method", SHAPE_WORDS, AT(methods), .check = check_method},
    {"scheme", SHAPE_WORDS, AT(schemes), .check = check_scheme},
    {"country", SHAPE_WORDS, AT(countries), .most = COUNTRY_CODES, .check = check_country},
    {"client", SHAPE_WORDS, AT(clients), .most = MOST_NETWORKS, .item_size = sizeof(struct network),
     .parse = parse_network, .takes_file = true, .finish = seal_networks},
    {"query", SHAPE_MAP, AT(query), BY_NAME, .check = check_parameter_name},
    {"header", SHAPE_MAP, AT(headers), BY_NAME, .check = check_header_name},
    {"cookie", SHAPE_MAP, AT(cookies), BY_NAME, .check = check_parameter_name},
    {0},
};

bool condition_reads_more(const struct condition *condition)
{
    return condition->hosts.count || condition->methods.count || condition->schemes.count ||
           condition->countries.count || condition->clients.count || condition->query.count ||
           condition->headers.count || condition->cookies.count;
}

/* ---- All but the path ---- */

static bool is_among(const struct words *names, struct span name)
{
    for (size_t i = 0; i < names->count; i++)
        if (span_equal_nocase(name, span_of(names->items[i])))
            return true;
    return false;
}

/* A HEAD is answered from what a GET has stored, and may be sent on as one. */
static bool has_method(const struct words *methods, struct span method)
{
    return is_among(methods, method) ||
           (span_equal(method, SPAN("HEAD")) && is_among(methods, SPAN("GET")));
}

static bool allows_absence(const struct named_patterns *wanted)
{
    for (size_t i = 0; i < wanted->patterns.count; i++)
        if (!wanted->patterns.items[i][0])
            return true;
    return false;
}

/* What a request has under one name. */
struct tally {
    bool is_present;
    bool some_match;
    bool some_fail;
};

static void count_value(struct tally *tally, const struct named_patterns *wanted, struct span value)
{
    *(patterns_match(&wanted->patterns, value, CASE_MATTERS) ? &tally->some_match
                                                             : &tally->some_fail) = true;
}

static struct tally tally_header(const struct named_patterns *wanted,
                                 const struct request_facts *facts)
{
    struct tally tally = {0};
    struct facts_cursor cursor = {.facts = facts};
    for (struct span name, value; facts_next_field(&cursor, wanted->name, &name, &value);) {
        tally.is_present |= span_equal_nocase(name, span_of(wanted->name));
        count_value(&tally, wanted, value);
    }
    return tally;
}

static struct tally tally_cookie(const struct named_patterns *wanted,
                                 const struct request_facts *facts)
{
    struct tally tally = {0};
    struct facts_cursor cursor = {.facts = facts};
    for (struct span name, value; facts_next_cookie(&cursor, &name, &value);) {
        if (pattern_matches(wanted->name, name, CASE_MATTERS)) {
            tally.is_present = true;
            count_value(&tally, wanted, value);
        }
    }
    return tally;
}

/* As a form encodes it. The result may be in `room`. */
static struct span decode_parameter(struct span text, struct buffer *room)
{
    if (!text.length ||
        (!memchr(text.data, '%', text.length) && !memchr(text.data, '+', text.length)))
        return text;
    buffer_clear(room);
    for (size_t i = 0; i < text.length; i++) {
        char c = (char)(text.data[i] == '+' ? ' ' : text.data[i]);
        int escaped = span_escape_at(text, i);
        if (escaped >= 0) {
            c = (char)escaped;
            i += 2;
        }
        buffer_append(room, &c, 1);
    }
    return buffer_span(room);
}

static struct tally tally_parameter(const struct named_patterns *wanted,
                                    const struct request_facts *facts)
{
    struct tally tally = {0};
    struct buffer room = {0};
    struct span query = facts->target;
    for (span_cut(&query, '?'); query.length;) {
        struct span value = span_cut(&query, '&');
        struct span name = span_cut(&value, '=');
        if (name.length &&
            pattern_matches(wanted->name, decode_parameter(name, &room), CASE_MATTERS)) {
            tally.is_present = true;
            count_value(&tally, wanted, decode_parameter(value, &room));
        }
    }
    buffer_free(&room);
    return tally;
}

typedef struct tally value_counter(const struct named_patterns *wanted,
                                   const struct request_facts *facts);

static bool has_all(const struct named_pattern_list *list, const struct request_facts *facts,
                    value_counter *count, enum repeated_values values)
{
    for (size_t i = 0; i < list->count; i++) {
        struct tally tally = count(&list->items[i], facts);
        bool may_be_absent = !tally.is_present && allows_absence(&list->items[i]);
        if (!(values == ANY_VALUE ? tally.some_match || may_be_absent
                                  : !tally.some_fail && (tally.is_present || may_be_absent)))
            return false;
    }
    return true;
}

bool condition_holds(const struct condition *condition, const struct request_facts *facts,
                     enum repeated_values values)
{
    return (!condition->hosts.count ||
            patterns_match(&condition->hosts, facts->host, CASE_IGNORED)) &&
           (!condition->methods.count || has_method(&condition->methods, facts->method)) &&
           (!condition->schemes.count ||
            is_among(&condition->schemes, facts->is_secure ? SPAN("https") : SPAN("http"))) &&
           (!condition->countries.count ||
            is_among(&condition->countries, span_of(facts_country(facts)))) &&
           (!condition->clients.count ||
            (facts->client && network_list_contains(&condition->clients, facts->client))) &&
           has_all(&condition->query, facts, tally_parameter, values) &&
           has_all(&condition->headers, facts, tally_header, values) &&
           has_all(&condition->cookies, facts, tally_cookie, values);
}

/* ---- The path ---- */

static enum expression_verdict match_in_lower_case(const struct expression *expression,
                                                   struct span path)
{
    size_t i = 0;
    while (i < path.length && path.data[i] == ascii_lower(path.data[i]))
        i++;
    if (i == path.length || !expression_is_lower_case(expression))
        return EXPRESSION_FAILS;
    struct buffer lower = {0};
    buffer_append_span(&lower, path);
    for (; i < lower.length; i++)
        lower.data[i] = ascii_lower(lower.data[i]);
    enum expression_verdict verdict = expression_match(expression, buffer_span(&lower), NULL);
    buffer_free(&lower);
    return verdict;
}

static enum expression_verdict judge(const struct condition *condition, struct span path,
                                     enum pattern_case letter_case)
{
    if (condition->paths.count && !patterns_match(&condition->paths, path, letter_case))
        return EXPRESSION_FAILS;
    if (!condition->path_regex)
        return EXPRESSION_MATCHES;
    enum expression_verdict verdict = expression_match(condition->path_regex, path, NULL);
    return verdict == EXPRESSION_FAILS && letter_case == CASE_IGNORED
               ? match_in_lower_case(condition->path_regex, path)
               : verdict;
}

enum expression_verdict condition_judge_path(const struct condition *condition, struct span path,
                                             enum path_leniency leniency)
{
    if (leniency == PATH_EXACTLY)
        return judge(condition, path, CASE_MATTERS);
    enum expression_verdict verdict = judge(condition, path, CASE_IGNORED);
    if (verdict == EXPRESSION_FAILS && path.length > 1 && path.data[path.length - 1] == '/')
        return judge(condition, (struct span){path.data, path.length - 1}, CASE_IGNORED);
    return verdict;
}
