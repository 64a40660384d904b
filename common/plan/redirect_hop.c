#include "common/plan/redirect_hop.h"

#include "common/base/memory.h"
#include "common/match/target.h"
#include "common/match/template.h"

bool redirect_has_status(int status)
{
    return (status >= 301 && status <= 303) || status == 307 || status == 308;
}

static struct span cut_before(struct span *text, const char *stops)
{
    struct span first = {text->data, 0};
    while (first.length < text->length && !strchr(stops, text->data[first.length]))
        first.length++;
    *text = span_skip(*text, first.length);
    return first;
}

/* Empty if it has none. */
static struct span cut_scheme(struct span *location)
{
    struct span rest = *location;
    struct span scheme = cut_before(&rest, ":/?");
    if (!scheme.length || !span_starts_with(rest, SPAN(":")))
        return SPAN("");
    *location = span_skip(rest, 1);
    return scheme;
}

/* `location` begins with two slashes. */
static bool cut_server(struct span *location, struct span scheme, struct server_url *server)
{
    *location = span_skip(*location, 2);
    struct span authority = cut_before(location, "/?");
    char *url = memory_format("%.*s://%.*s", SPAN_ARGS(scheme), SPAN_ARGS(authority));
    bool valid = authority.length && server_url_parse(url, server, &(struct error){0});
    free(url);
    return valid;
}

/* Up to its last slash but for the final `skipped` bytes, and never less than the root. */
static struct span folder_of(struct span path, size_t skipped)
{
    path.length -= path.length > skipped ? skipped : 0;
    while (path.length > 1 && path.data[path.length - 1] != '/')
        path.length--;
    return path;
}

/* What stands before a relative reference, whose leading dot segments it takes (RFC 3986 5.2). */
static struct span base_for(struct span *reference, struct span target)
{
    if (span_starts_with(*reference, SPAN("/")))
        return SPAN("");
    struct span path = span_cut(&target, '?');
    if (span_starts_with(*reference, SPAN("?")))
        return path;
    for (path = folder_of(path, 0);;) {
        struct span rest = *reference;
        struct span segment = cut_before(&rest, "/?");
        if (span_equal(segment, SPAN("..")))
            path = folder_of(path, 1);
        else if (!span_equal(segment, SPAN(".")))
            return path;
        *reference = span_skip(rest, span_starts_with(rest, SPAN("/")));
    }
}

bool redirect_hop_advance(struct redirect_hop *hop, const struct origin_pool *pool,
                          struct span location)
{
    location = span_cut(&location, '#');
    if (!location.length)
        return false;
    struct server_url server = hop->server;
    struct span scheme = cut_scheme(&location);
    bool names_server = span_starts_with(location, SPAN("//"));
    if (names_server && !scheme.length)
        scheme = span_of(server.secure ? "https" : "http");
    if ((scheme.length && !(names_server && cut_server(&location, scheme, &server))) ||
        !origin_pool_follows(pool, &server))
        return false;
    struct buffer target = {0};
    buffer_append_span(&target,
                       base_for(&location, names_server ? SPAN("/") : buffer_span(&hop->target)));
    percent_encode(&target, location, "");
    if (!target_check(buffer_span(&target), &(struct error){0})) {
        buffer_free(&target);
        return false;
    }
    buffer_free(&hop->target);
    *hop =
        (struct redirect_hop){server, target, hop->count + 1, hop->has_left_origin || names_server};
    return true;
}
