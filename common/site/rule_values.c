#include "common/site/rule_values.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/host_name.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "common/match/path_readings.h"
#include "common/match/target.h"

enum {
    SHORTEST_SIGNING_KEY = 16,
    BCRYPT_LENGTH = 60,
    BCRYPT_MOST_COST = 17, /* as for htpasswd */
    MOST_REQUESTS = 1000000,
};

#define LONGEST_BODY (256 * KIB)
#define LONGEST_RATE_PERIOD (30 * DAY)

static bool is_among(struct span name, const char *const *names)
{
    for (; *names; names++)
        if (header_names_are_same(name, span_of(*names)))
            return true;
    return false;
}

static bool is_one_line(const char *text)
{
    for (const char *c = text; *c; c++)
        if ((unsigned char)*c < ' ' || *c == 0x7f)
            return false;
    return true;
}

void rule_free_text(void *place)
{
    free(*(char **)place);
}

void rule_free_template(void *place)
{
    template_free(place);
}

/* ---- Caching ---- */

bool rule_check_name_pattern(const char *text, struct error *error)
{
    const char *star = strchr(text, '*');
    return (text[0] && !strpbrk(text, " \t\r\n&;=") && (!star || !star[1])) ||
           FAIL(error, "\"%s\" must be a name, or the start of one followed by *", text);
}

static bool is_status(const char *text, char least_class)
{
    return strlen(text) == 3 && text[0] >= least_class && text[0] <= '5' &&
           (strcmp(text + 1, "xx") == 0 || strspn(text + 1, "0123456789") == 2);
}

bool rule_check_cached_status(const char *text, struct error *error)
{
    static const char *const never[] = {"206", "304", "412", "416", "428",
                                        "429", "431", "511", NULL};
    if (is_among(span_of(text), never))
        return FAIL(error, "that status answers one request, and is never cached");
    return is_status(text, '2') ||
           FAIL(error, "must be a status such as 404, or a class such as 4xx");
}

const struct site_key rule_status_ttl_value = {"", SHAPE_TIME, MEMBER(status_value, ttl)};

bool rule_parse_set_cookie(void *place, const char *text, struct error *error)
{
    for (int i = 0; cookie_handling_names[i]; i++) {
        if (strcmp(text, cookie_handling_names[i]) == 0) {
            *(int *)place = 1 + i;
            return true;
        }
    }
    return FAIL(error, "must be skip, strip or store");
}

static bool check_token(const char *text, struct error *error)
{
    return header_name_is_valid(span_of(text)) || FAIL(error, "\"%s\" is not a valid name", text);
}

static bool check_key_header(const char *text, struct error *error)
{
    if (span_equal_nocase(span_of(text), SPAN("host")))
        return FAIL(error, "for the host, set \"host\" beside \"headers\"");
    return check_token(text, error);
}

const struct site_key rule_cache_key_keys[] = {
    {"headers", SHAPE_WORDS, MEMBER(cache_key, headers), .check = check_key_header},
    {"cookies", SHAPE_WORDS, MEMBER(cache_key, cookies), .check = rule_check_name_pattern},
    {"country", SHAPE_BOOLEAN, MEMBER(cache_key, country)},
    {"scheme", SHAPE_BOOLEAN, MEMBER(cache_key, scheme)},
    {"host", SHAPE_BOOLEAN, MEMBER(cache_key, host)},
    {0},
};

/* ---- Headers ---- */

static struct span name_of_line(const char *text)
{
    return (struct span){text, strcspn(text, ":")};
}

bool rule_check_reply_header(const char *text, struct error *error)
{
    static const char *const framing[] = {
        "connection", "content-encoding", "content-length",    "content-range", "keep-alive", "te",
        "trailer",    "proxy-connection", "transfer-encoding", "upgrade",       NULL};
    struct span name = name_of_line(text);
    if (!header_name_is_valid(name) || !text[name.length] || !is_one_line(text))
        return FAIL(error, "each must read \"Name: value\", on one line");
    return !is_among(name, framing) ||
           FAIL(error, "%.*s is the surrogate's to set", SPAN_ARGS(name));
}

bool rule_check_request_header(const char *text, struct error *error)
{
    static const char *const of_cache[] = {
        "accept-encoding",     "cdn-loop", "expect", "if-match",
        "if-none-match",       "if-range", "range",  "if-modified-since",
        "if-unmodified-since", NULL};
    struct span name = name_of_line(text);
    if (!rule_check_reply_header(text, error))
        return false;
    if (span_equal_nocase(name, SPAN("host")))
        return FAIL(error, "set the Host with \"host_header\" or \"preserve_host\"");
    if (span_equal(span_trim(span_of(text + name.length + 1)), SPAN(SITE_HIDDEN_SECRET)))
        return FAIL(error, "the API never shows the value of %.*s, so give it again",
                    SPAN_ARGS(name));
    return !is_among(name, of_cache) ||
           FAIL(error, "%.*s is the surrogate's to set", SPAN_ARGS(name));
}

bool rule_parse_header_edit(void *place, const char *text, struct error *error)
{
    (void)error;
    struct header_edit *edit = place;
    struct span value = span_of(text);
    edit->name = span_copy(span_cut(&value, ':'));
    char *trimmed = span_copy(span_trim(value));
    template_parse(&edit->value, trimmed);
    free(trimmed);
    return true;
}

void rule_free_header_edit(void *place)
{
    struct header_edit *edit = place;
    free(edit->name);
    template_free(&edit->value);
}

/* ---- Targets. An empty text cancels the one below it. ---- */

static bool check_plain_target(const char *text, struct error *error)
{
    return target_check(span_of(text), error) &&
           (!path_has_dot_segments((struct span){text, strcspn(text, "?")}) ||
            FAIL(error, "must have no dot segment"));
}

/* A variable at the start gives the first slash. */
bool rule_parse_rewrite(void *place, const char *text, struct error *error)
{
    if (!text[0])
        return true;
    char *target = memory_format("%s%s", text[0] == '{' ? "/" : "", text);
    bool valid = template_check_names(text, error) && check_plain_target(target, error);
    free(target);
    template_parse(place, text);
    const char *query = strstr(text, "{query}");
    return valid && (!query || memchr(text, '?', (size_t)(query - text)) ||
                     FAIL(error, "{query} must stand after a question mark"));
}

bool rule_parse_index(void *place, const char *text, struct error *error)
{
    if (!text[0])
        return true;
    *(char **)place = memory_copy_text(text);
    char *target = memory_format("/%s", text);
    bool valid = !strpbrk(text, "/?{") && check_plain_target(target, error);
    free(target);
    return valid || FAIL(error, "must be a file's name, such as index.html");
}

bool rule_parse_fallback(void *place, const char *text, struct error *error)
{
    if (!text[0])
        return true;
    *(char **)place = memory_copy_text(text);
    return check_plain_target(text, error) &&
           (!strpbrk(text, "?{") || FAIL(error, "must be a path, with no query or variable"));
}

/* ---- Answers ---- */

bool rule_parse_redirect(void *place, const char *text, struct error *error)
{
    if (!text[0])
        return true;
    template_parse(place, text);
    size_t scheme = strspn(text, "abcdefghijklmnopqrstuvwxyz0123456789+-");
    if (!strchr("/{", text[0]) && (!scheme || strncmp(text + scheme, "://", 3) != 0))
        return FAIL(error, "must start with https://, http:// or a slash");
    return template_check_names(text, error) &&
           ((is_one_line(text) && !strchr(text, ' ')) ||
            FAIL(error, "cannot hold a space or a control; write a space as %%20"));
}

bool rule_read_deny(void *place, const json_t *value, struct error *error)
{
    json_int_t status = json_is_true(value) ? 403 : json_integer_value(value);
    *(int64_t *)place = status;
    return json_is_false(value) || (status >= 400 && status <= 599) ||
           FAIL(error, "must be a status from 400 to 599, or false");
}

bool rule_read_redirect_status(void *place, const json_t *value, struct error *error)
{
    json_int_t status = *(int64_t *)place = json_integer_value(value);
    return (status >= 301 && status <= 303) || status == 307 || status == 308 ||
           FAIL(error, "must be 301, 302, 303, 307 or 308");
}

static bool parse_body(void *place, const char *text, struct error *error)
{
    template_parse(place, text);
    return (int64_t)strlen(text) <= LONGEST_BODY ||
           FAIL(error, "may have %s at most", units_format_size(LONGEST_BODY).text);
}

static bool check_content_type(const char *text, struct error *error)
{
    return (strchr(text, '/') && is_one_line(text) && strlen(text) < 256) ||
           FAIL(error, "must be a media type, such as text/html");
}

const struct site_key rule_respond_keys[] = {
    {"status", SHAPE_NUMBER, MEMBER(fixed_reply, status), .fallback = "200", .least = 200,
     .most = 599},
    {"content_type", SHAPE_TEXT, MEMBER(fixed_reply, content_type),
     .fallback = "text/plain; charset=utf-8", .check = check_content_type},
    {"body", SHAPE_TEXT, MEMBER(fixed_reply, body), .fallback = "", .parse = parse_body,
     .takes_file = true, .release = rule_free_template},
    {0},
};

bool rule_check_error_status(const char *text, struct error *error)
{
    return is_status(text, '4') ||
           FAIL(error, "must be an error's status such as 502, or a class: 4xx or 5xx");
}

const struct site_key rule_error_page_value = {"",
                                               SHAPE_TEXT,
                                               MEMBER(status_value, page),
                                               .parse = parse_body,
                                               .takes_file = true,
                                               .release = rule_free_template};

/* ---- CORS ---- */

static bool check_cors_origin(const char *text, struct error *error)
{
    const char *host = strstr(text, "://");
    bool is_valid =
        host ? host[3] && !strchr(host + 3, '/') : text[0] == '*' || strcmp(text, "null") == 0;
    return (is_valid && is_one_line(text)) ||
           FAIL(error, "\"%s\" must be a scheme and a host with no path, as in https://*.a.example",
                text);
}

static bool read_max_age(void *place, const json_t *value, struct error *error)
{
    static const struct site_key seconds = {"", SHAPE_NUMBER, .most = 3650 * DAY / SECOND};
    static const struct site_key time = {"", .shape = SHAPE_TIME};
    bool valid =
        site_schema_read_value(json_is_integer(value) ? &seconds : &time, place, value, error);
    *(int64_t *)place *= valid && json_is_integer(value) ? SECOND : 1;
    return valid;
}

const struct site_key rule_cors_keys[] = {
    {"origins", SHAPE_WORDS, MEMBER(cors, origins), .required = true, .least = 1,
     .respell = host_name_respell_url, .check = check_cors_origin},
    {"methods", SHAPE_WORDS, MEMBER(cors, methods), .fallback = "GET HEAD POST PUT PATCH DELETE",
     .least = 1, .check = check_token},
    {"headers", SHAPE_WORDS, MEMBER(cors, headers), .check = check_token},
    {"expose_headers", SHAPE_WORDS, MEMBER(cors, expose_headers), .check = check_token},
    {"credentials", SHAPE_BOOLEAN, MEMBER(cors, credentials)},
    {"max_age", SHAPE_NUMBER, MEMBER(cors, max_age), .fallback = "10m", .read = read_max_age},
    {0},
};

bool rule_finish_cors(void *place, struct error *error)
{
    const struct cors *cors = place;
    return !cors->credentials ||
           !patterns_match(&cors->origins, SPAN("https://any.invalid"), CASE_IGNORED) ||
           FAIL(error, "credentials: with any origin allowed, every website could read your "
                       "users' responses; list the origins");
}

/* ---- Access ---- */

bool rule_check_signing_key(const char *text, struct error *error)
{
    if (strcmp(text, SITE_HIDDEN_SECRET) == 0)
        return FAIL(error, "the API never shows a key, so give it again in place of \"%s\"", text);
    return strlen(text) >= SHORTEST_SIGNING_KEY ||
           FAIL(error, "a key needs %d characters; \"openssl rand -hex 32\" makes a good one",
                SHORTEST_SIGNING_KEY);
}

static bool is_bcrypt(const char *hash)
{
    static const char digits[] = "./ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789";
    int64_t cost = 0;
    return strlen(hash) == BCRYPT_LENGTH && strncmp(hash, "$2", 2) == 0 && strchr("aby", hash[2]) &&
           hash[3] == '$' && span_to_number((struct span){hash + 4, 2}, &cost) && cost >= 4 &&
           cost <= BCRYPT_MOST_COST && hash[6] == '$' && !hash[7 + strspn(hash + 7, digits)];
}

/* The message never quotes what follows the colon, which may be a password. */
bool rule_check_user(const char *text, struct error *error)
{
    struct span user = name_of_line(text);
    if (!user.length || !text[user.length] || !is_one_line(text))
        return FAIL(error, "each must read user:hash, as \"htpasswd -nB USER\" prints it");
    const char *hash = text + user.length + 1;
    if (strcmp(hash, SITE_HIDDEN_SECRET) == 0)
        return FAIL(error, "the API never shows a hash, so give that of %.*s again",
                    SPAN_ARGS(user));
    return is_bcrypt(hash) ||
           FAIL(error, "%.*s has no bcrypt hash; \"htpasswd -nB %.*s\" makes one", SPAN_ARGS(user),
                SPAN_ARGS(user));
}

/* "100/1m", or "100/m". */
static bool parse_rate(void *place, const char *text, struct error *error)
{
    struct rate_limit *limit = place;
    struct span period = span_of(text);
    bool valid = span_to_number(span_cut(&period, '/'), &limit->requests) && period.length;
    char *time =
        memory_format("%s%.*s", valid && period.data[0] > '9' ? "1" : "", SPAN_ARGS(period));
    valid = valid && units_parse_time(time, &limit->period, error);
    free(time);
    if (!valid || !limit->requests || !limit->period)
        return FAIL(error, "\"%s\" must be a number of requests and a time, such as 100/1m", text);
    if (limit->requests > MOST_REQUESTS || limit->period / limit->requests < SECOND / MOST_REQUESTS)
        return FAIL(error, "\"%s\" is above a million requests", text);
    return limit->period <= LONGEST_RATE_PERIOD || FAIL(error, "its time must be 30d at most");
}

static bool choose_counter(struct rate_limit *limit, struct span kind, struct span name)
{
    bool is_header = span_equal(kind, SPAN("header"));
    if (!header_name_is_valid(name) || (!is_header && !span_equal(kind, SPAN("cookie"))))
        return false;
    *(is_header ? &limit->header : &limit->cookie) = span_copy(name);
    return true;
}

/* "client", "header:NAME", or {"header": "NAME"}; and the same for a cookie. */
static bool read_by(void *place, const json_t *value, struct error *error)
{
    void *only = json_object_size(value) == 1 ? json_object_iter((json_t *)value) : NULL;
    const json_t *text = only ? json_object_iter_value(only) : value;
    struct span name = site_schema_is_text(text) ? span_of(json_string_value(text)) : SPAN("");
    if (!only && span_equal(name, SPAN("client")))
        return true;
    struct span kind = only ? span_of(json_object_iter_key(only)) : span_cut(&name, ':');
    return choose_counter(place, kind, span_trim(name)) ||
           FAIL(error, "must be client, header:NAME or cookie:NAME");
}

static void free_by(void *place)
{
    struct rate_limit *limit = place;
    free(limit->header);
    free(limit->cookie);
}

const struct site_key rule_rate_limit_keys[] = {
    {"rate", SHAPE_TEXT, .size = sizeof(struct rate_limit), .required = true, .parse = parse_rate},
    {"burst", SHAPE_NUMBER, MEMBER(rate_limit, burst), .least = 1, .most = MOST_REQUESTS},
    {"by", SHAPE_TEXT, .size = sizeof(struct rate_limit), .read = read_by, .release = free_by},
    {0},
};

bool rule_read_rate_limit(void *place, const json_t *value, struct error *error)
{
    struct rate_limit *limit = memory_zeroed(1, sizeof *limit);
    *(struct rate_limits *)place = (struct rate_limits){limit, 1};
    bool valid = json_is_object(value)
                     ? site_schema_read(rule_rate_limit_keys, "rate_limit", limit, value, error)
                 : site_schema_is_text(value)
                     ? parse_rate(limit, json_string_value(value), error)
                     : FAIL(error, "must be a rate such as \"100/1m\", an object, or false");
    limit->burst = limit->burst ? limit->burst : limit->requests;
    return valid && (limit->burst <= 12 * LONGEST_RATE_PERIOD / (limit->period / limit->requests) ||
                     FAIL(error, "burst: is more than the rate allows in a year"));
}

void rule_free_rate_limits(void *place)
{
    struct rate_limits *limits = place;
    if (limits->items)
        free_by(limits->items);
    free(limits->items);
}

bool rule_read_size(void *place, const json_t *value, struct error *error)
{
    struct optional_size *size = place;
    *size = (struct optional_size){true, json_integer_value(value)};
    if (site_schema_is_text(value))
        return units_parse_size(json_string_value(value), &size->bytes, error);
    return (json_is_integer(value) && size->bytes >= 0) ||
           FAIL(error, "must be a size, such as \"10M\"");
}
