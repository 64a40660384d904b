#include "surrogated/http/links.h"

static size_t length_before(struct span text, const char *stops)
{
    size_t length = 0;
    while (length < text.length && !strchr(stops, text.data[length]))
        length++;
    return length;
}

static bool read_authority(struct span authority, struct link *link)
{
    bool is_ipv6 = span_starts_with(authority, SPAN("["));
    size_t length = length_before(authority, is_ipv6 ? "]" : ":") + is_ipv6;
    if (!length || length > authority.length || memchr(authority.data, '@', authority.length))
        return false;
    link->host = (struct span){authority.data, length};
    int64_t port = 0;
    if (authority.length > length + 1 &&
        (authority.data[length] != ':' ||
         !span_to_number(span_skip(authority, length + 1), &port) || port > UINT16_MAX))
        return false;
    link->port = (int)port;
    return true;
}

bool link_parse(struct span url, struct link *link)
{
    *link = (struct link){.rest = url};
    size_t length = length_before(url, ":/?#");
    if (length < url.length && url.data[length] == ':') {
        link->scheme = (struct span){url.data, length};
        url = span_skip(url, length + 1);
        if (!span_equal_nocase(link->scheme, SPAN("http")) &&
            !span_equal_nocase(link->scheme, SPAN("https")))
            return false;
    }
    if (!span_starts_with(url, SPAN("//")))
        return !link->scheme.length && !span_starts_with(url, SPAN("/\\"));
    url = span_skip(url, 2);
    length = length_before(url, "/?#");
    link->rest = (struct span){url.data + length, url.length - length};
    return read_authority((struct span){url.data, length}, link);
}

static bool is_secure(const struct link *link)
{
    return span_equal_nocase(link->scheme, SPAN("https"));
}

bool link_is_within_site(const struct link *link, const struct site *site,
                         const struct request *request)
{
    return !link->host.length || span_equal_nocase(link->host, request->host) ||
           site_has_host(site, link->host);
}

static bool is_default_port(int port)
{
    return port == 0 || port == 80 || port == 443;
}

/*
 * An origin may put its own port after the client's host, or leave it out after its own. One that
 * has a name of the site and is asked under that name cannot be told from the site by it.
 */
static bool names(const struct link *link, const struct server_url *origin, const struct site *site,
                  const struct request *request)
{
    bool has_its_host = span_equal_nocase(link->host, span_of(origin->host));
    bool has_its_port = link->port == origin->port ||
                        (is_default_port(link->port) && is_default_port(origin->port));
    if (!link_is_within_site(link, site, request))
        return has_its_host && (has_its_port || !link->port);
    if (has_its_host && has_its_port && !plan_preserves_host(&request->plan, site))
        return true;
    return has_its_port && !is_default_port(link->port) && link->port != request->port;
}

static bool names_host_header(const struct link *link, const struct server_url *origin,
                              const struct origin_pool *pool)
{
    struct link asked;
    return pool->host_header && read_authority(span_of(pool->host_header), &asked) &&
           span_equal_nocase(link->host, asked.host) &&
           (is_default_port(link->port) || link->port == asked.port || link->port == origin->port);
}

static const struct server_url *find_origin(const struct link *link, const struct site *site,
                                            const struct request *request)
{
    const struct origin_pool *pool = request->plan.pool;
    for (size_t i = 0; link->host.length && i < pool->origins.count; i++) {
        const struct server_url *origin = &pool->origins.items[i].server;
        if (names(link, origin, site, request) || names_host_header(link, origin, pool))
            return origin;
    }
    return NULL;
}

bool link_names_origin(const struct link *link, const struct site *site,
                       const struct request *request)
{
    return find_origin(link, site, request) != NULL;
}

/* An https origin says "https" of itself, whatever the client speaks. */
bool link_is_upgrade(const struct link *link, const struct site *site,
                     const struct request *request)
{
    const struct server_url *origin = find_origin(link, site, request);
    return origin && !origin->secure && is_secure(link) && !request->is_secure;
}

/* ---- Writing ---- */

struct rewriting {
    struct buffer *out;
    const struct site *site;
    const struct request *request;
    void (*write_url)(const struct rewriting *with, struct span url);
    bool keeps_upgrade;
    const struct origin *origin; /* whose path is taken out */
};

/* Of a path that begins with two slashes, a client would take the first segment for a host. */
static void write_relative(struct buffer *out, struct span rest)
{
    if (span_starts_with(rest, SPAN("//")) || span_starts_with(rest, SPAN("/\\")))
        buffer_append_text(out, "/.");
    else if (!span_starts_with(rest, SPAN("/")))
        buffer_append_text(out, "/");
    buffer_append_span(out, rest);
}

static bool is_other_host_of_site(const struct link *link, const struct server_url *origin,
                                  const struct rewriting *with)
{
    return !span_equal_nocase(link->host, with->request->host) &&
           link_is_within_site(link, with->site, with->request) &&
           !names_host_header(link, origin, with->request->plan.pool) &&
           (plan_preserves_host(&with->request->plan, with->site) ||
            !span_equal_nocase(link->host, span_of(origin->host)));
}

static void hide_origin(const struct rewriting *with, struct span url)
{
    struct link link;
    const struct server_url *origin =
        link_parse(url, &link) ? find_origin(&link, with->site, with->request) : NULL;
    if (origin && is_other_host_of_site(&link, origin, with))
        buffer_format(with->out, "%s//%.*s%.*s",
                      is_secure(&link) && !origin->secure ? "https:" : "", SPAN_ARGS(link.host),
                      SPAN_ARGS(link.rest));
    else if (origin && !(with->keeps_upgrade && link_is_upgrade(&link, with->site, with->request)))
        write_relative(with->out, link.rest);
    else
        buffer_append_span(with->out, url);
}

static bool is_below(struct span rest, struct span path)
{
    return path.length && span_starts_with(rest, path) &&
           (rest.length == path.length || strchr("/?#", rest.data[path.length]));
}

/* An origin that is not asked under the site's name, and yet names the site, means its URLs. */
static bool is_of_origin(const struct link *link, const struct rewriting *with)
{
    return !link->host.length || link_names_origin(link, with->site, with->request) ||
           (plan_preserves_host(&with->request->plan, with->site) &&
            link_is_within_site(link, with->site, with->request));
}

static void remove_path(const struct rewriting *with, struct span url)
{
    struct span path = span_of(with->origin->path);
    struct link link;
    if (!link_parse(url, &link) || !is_below(link.rest, path) || !is_of_origin(&link, with)) {
        buffer_append_span(with->out, url);
        return;
    }
    buffer_append(with->out, url.data, url.length - link.rest.length);
    write_relative(with->out, span_skip(link.rest, path.length));
}

static void write_url(const struct rewriting *with, struct span url)
{
    with->write_url(with, url);
}

static void copy_first(struct buffer *out, struct span *text, size_t length)
{
    buffer_append(out, text->data, length < text->length ? length : text->length);
    *text = span_skip(*text, length);
}

static void write_url_before(const struct rewriting *with, struct span *text, const char *stops)
{
    size_t length = length_before(*text, stops);
    write_url(with, (struct span){text->data, length});
    *text = span_skip(*text, length);
}

/* RFC 8288: `<URL>; rel=next, <URL>; rel=last`. */
static void write_link(const struct rewriting *with, struct span value)
{
    while (value.length) {
        copy_first(with->out, &value, length_before(value, "<") + 1);
        write_url_before(with, &value, ">");
    }
}

/* `5; url=URL`, where the URL may be in quotes. */
static void write_refresh(const struct rewriting *with, struct span value)
{
    copy_first(with->out, &value, length_before(value, "=") + 1);
    while (value.length && strchr(" '\"", value.data[0]))
        copy_first(with->out, &value, 1);
    write_url_before(with, &value, "'\"");
    buffer_append_span(with->out, value);
}

/* `Bearer realm="URL"`, as a registry sends it. */
static void write_challenge(const struct rewriting *with, struct span value)
{
    const struct span start = SPAN("Bearer realm=\"");
    if (span_starts_with_nocase(value, start)) {
        copy_first(with->out, &value, start.length);
        write_url_before(with, &value, "\"");
    }
    buffer_append_span(with->out, value);
}

typedef void value_writer(const struct rewriting *with, struct span value);

/* A realm must stay absolute, so its host is replaced for each client, and not here. */
static value_writer *writer_for(const struct field *field, const struct rewriting *with)
{
    if (with->origin && span_equal_nocase(field->name, SPAN("www-authenticate")))
        return write_challenge;
    if (field->id == FIELD_LOCATION || field->id == FIELD_CONTENT_LOCATION)
        return write_url;
    if (span_equal_nocase(field->name, SPAN("link")))
        return write_link;
    return span_equal_nocase(field->name, SPAN("refresh")) ? write_refresh : NULL;
}

static void write_field(const struct rewriting *with, const struct field *field)
{
    value_writer *write_value = writer_for(field, with);
    if (!write_value) {
        field_write(with->out, field->name, field->value);
        return;
    }
    buffer_append_span(with->out, field->name);
    buffer_append_text(with->out, ": ");
    write_value(with, field->value);
    buffer_append_text(with->out, "\r\n");
}

bool links_are_among(const struct fields *fields)
{
    for (size_t i = 0; i < fields->count; i++)
        if (writer_for(&fields->items[i], &(struct rewriting){0}))
            return true;
    return false;
}

void links_write_without_path(struct buffer *out, const struct field *field,
                              const struct origin *origin, const struct site *site,
                              const struct request *request)
{
    write_field(&(struct rewriting){out, site, request, remove_path, .origin = origin}, field);
}

void links_write_field(struct buffer *out, const struct field *field, int status,
                       const struct site *site, const struct request *request)
{
    bool keeps_upgrade = field->id == FIELD_LOCATION && status / 100 == 3;
    write_field(
        &(struct rewriting){out, site, request, hide_origin, .keeps_upgrade = keeps_upgrade},
        field);
}
