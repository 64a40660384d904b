#include "common/plan/s3.h"

#include <openssl/hmac.h>
#include <openssl/sha.h>
#include <time.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/match/path_readings.h"

#define ALGORITHM "AWS4-HMAC-SHA256"
#define HASH_OF_NOTHING "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"

/* ---- The path ---- */

static bool stands_for_itself(char c)
{
    c = ascii_lower(c);
    return (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9') || (c && strchr("-._~/", c));
}

/* A percent sign that begins no escape is a character of the key, and so is a plus sign. */
static char take_character(struct span *path)
{
    int escaped = span_escape_at(*path, 0);
    char c = (char)(escaped >= 0 ? escaped : path->data[0]);
    *path = span_skip(*path, escaped >= 0 ? 3 : 1);
    return c;
}

void s3_normalise_target(struct buffer *target)
{
    struct buffer normal = {0};
    struct span query = buffer_span(target);
    for (struct span path = span_cut(&query, '?'); path.length;) {
        char c = take_character(&path);
        if (stands_for_itself(c))
            buffer_append(&normal, &c, 1);
        else
            buffer_format(&normal, "%%%02X", (unsigned char)c);
    }
    buffer_free(target);
    *target = normal;
}

bool s3_names_object(struct span target)
{
    struct span path = span_cut(&target, '?');
    bool has_name = false;
    for (struct span rest = path; rest.length;) {
        char c = take_character(&rest);
        if (!c)
            return false;
        has_name = c != '/' && c != '\\' && (has_name || (unsigned char)c > ' ');
    }
    return has_name && span_starts_with(path, SPAN("/")) && !path_has_dot_segments(path);
}

/* ---- The signed headers ---- */

struct header {
    char *name; /* in lower case */
    struct span value;
    size_t position;
};

static bool next_line(struct span *lines, struct span *name, struct span *value)
{
    *value = span_cut(lines, '\r');
    span_cut(lines, '\n');
    *name = span_cut(value, ':');
    *value = span_trim(*value);
    return name->length > 0;
}

static void replace_own_lines(struct buffer *lines, const char *time)
{
    struct buffer kept = {0};
    for (struct span rest = buffer_span(lines), name, value; next_line(&rest, &name, &value);)
        if (!span_equal_nocase(name, SPAN("authorization")) &&
            !span_equal_nocase(name, SPAN("x-amz-date")) &&
            !span_equal_nocase(name, SPAN("x-amz-content-sha256")))
            buffer_format(&kept, "%.*s: %.*s\r\n", SPAN_ARGS(name), SPAN_ARGS(value));
    buffer_format(&kept, "X-Amz-Date: %s\r\nX-Amz-Content-Sha256: " HASH_OF_NOTHING "\r\n", time);
    buffer_free(lines);
    *lines = kept;
}

static void add_header(struct buffer *headers, struct span name, struct span value)
{
    struct header header = {span_copy_lower(name), value, headers->length};
    buffer_append(headers, &header, sizeof header);
}

static int compare_headers(const void *first, const void *second)
{
    const struct header *a = first;
    const struct header *b = second;
    int order = strcmp(a->name, b->name);
    return order ? order : (a->position > b->position) - (a->position < b->position);
}

static void write_with_single_spaces(struct buffer *out, struct span value)
{
    for (size_t i = 0; i < value.length; i++)
        if (value.data[i] != ' ' || !i || value.data[i - 1] != ' ')
            buffer_append(out, &value.data[i], 1);
}

/* Each header begins a line of `canonical`. */
static void write_headers(struct span host, struct span lines, struct buffer *canonical,
                          struct buffer *names)
{
    struct buffer list = {0};
    add_header(&list, SPAN("host"), host);
    for (struct span name, value; next_line(&lines, &name, &value);)
        if (span_starts_with_nocase(name, SPAN("x-amz-")) || span_equal_nocase(name, SPAN("range")))
            add_header(&list, name, value);
    struct header *headers = (void *)list.data;
    size_t count = list.length / sizeof *headers;
    qsort(headers, count, sizeof *headers, compare_headers);
    for (size_t i = 0; i < count; i++) {
        if (i && strcmp(headers[i].name, headers[i - 1].name) == 0) {
            buffer_append_text(canonical, ",");
        } else {
            buffer_format(canonical, "\n%s:", headers[i].name);
            buffer_format(names, "%s%s", i ? ";" : "", headers[i].name);
        }
        write_with_single_spaces(canonical, headers[i].value);
    }
    for (size_t i = 0; i < count; i++)
        free(headers[i].name);
    buffer_free(&list);
}

/* ---- The signature ---- */

struct digest {
    unsigned char bytes[SHA256_DIGEST_LENGTH];
};

static struct digest authenticate(const void *key, size_t length, struct span text)
{
    struct digest digest = {0};
    HMAC(EVP_sha256(), key, (int)length, (const unsigned char *)text.data, text.length,
         digest.bytes, NULL);
    return digest;
}

static void write_digest(struct buffer *out, struct digest digest)
{
    for (size_t i = 0; i < sizeof digest.bytes; i++)
        buffer_format(out, "%02x", digest.bytes[i]);
}

/* Each part of the scope narrows the key, and the last key signs the text. */
static struct digest sign_text(const char *secret_key, struct span scope, struct span text)
{
    char *first = memory_format("AWS4%s", secret_key);
    struct digest key = authenticate(first, strlen(first), span_cut(&scope, '/'));
    free(first);
    while (scope.length)
        key = authenticate(key.bytes, sizeof key.bytes, span_cut(&scope, '/'));
    return authenticate(key.bytes, sizeof key.bytes, text);
}

static struct digest hash_request(const struct s3_request *request, struct span lines,
                                  struct buffer *names)
{
    struct buffer text = {0};
    buffer_format(&text, "%.*s\n%.*s\n", SPAN_ARGS(request->method), SPAN_ARGS(request->path));
    write_headers(request->host, lines, &text, names);
    buffer_format(&text, "\n\n%.*s\n" HASH_OF_NOTHING, SPAN_ARGS(buffer_span(names)));
    struct digest digest = {0};
    SHA256((const unsigned char *)text.data, text.length, digest.bytes);
    buffer_free(&text);
    return digest;
}

void s3_sign(const struct s3_credentials *credentials, const struct s3_request *request,
             struct buffer *lines)
{
    char time[32];
    struct tm parts = {0};
    gmtime_r(&(time_t){request->time / SECOND}, &parts);
    strftime(time, sizeof time, "%Y%m%dT%H%M%SZ", &parts);
    replace_own_lines(lines, time);

    char *scope = memory_format("%.8s/%s/s3/aws4_request", time, credentials->region);
    struct buffer names = {0};
    struct buffer text = {0};
    buffer_format(&text, ALGORITHM "\n%s\n%s\n", time, scope);
    write_digest(&text, hash_request(request, buffer_span(lines), &names));
    buffer_format(lines,
                  "Authorization: " ALGORITHM " Credential=%s/%s, SignedHeaders=%.*s, Signature=",
                  credentials->access_key, scope, SPAN_ARGS(buffer_span(&names)));
    write_digest(lines, sign_text(credentials->secret_key, span_of(scope), buffer_span(&text)));
    buffer_append_text(lines, "\r\n");
    buffer_free(&text);
    buffer_free(&names);
    free(scope);
}
