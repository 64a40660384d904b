#include "common/site/origin_networks.h"

#include <stdlib.h>

#include "common/base/host_name.h"
#include "common/base/memory.h"
#include "common/match/pattern.h"

static bool add_allowance(struct origin_network *line, struct span word, struct error *error)
{
    struct allowance allowance;
    if (!allowance_parse(word, &allowance, error))
        return false;
    if (allowance.kind == ALLOWANCE_NAME)
        return FAIL(error, "\"%.*s\" must be public or a network", SPAN_ARGS(word));
    if (line->count == ALLOWANCES_MAX)
        return FAIL(error, "%s has more than %d networks", line->name, ALLOWANCES_MAX);
    line->allowances = memory_resize(line->allowances, line->count + 1, sizeof allowance);
    line->allowances[line->count++] = allowance;
    return true;
}

bool origin_network_parse(void *place, const char *text, struct error *error)
{
    struct origin_network *line = place;
    struct span rest = span_trim(span_of(text));
    struct allowance host;
    if (!allowance_parse(span_cut(&rest, ' '), &host, error) || host.kind != ALLOWANCE_NAME ||
        !rest.length)
        return FAIL(error,
                    "\"%s\" must be a host name and then its networks, as in "
                    "\"app.example:443 public 10.0.0.0/8\"",
                    text);
    line->name = span_copy_lower(host.name);
    line->port = host.port;
    while ((rest = span_trim(rest)).length)
        if (!add_allowance(line, span_cut(&rest, ' '), error))
            return false;
    return true;
}

void origin_network_free(void *place)
{
    struct origin_network *line = place;
    free(line->name);
    free(line->allowances);
}

struct origin_networks origin_networks_for(const struct origin_networks *lines,
                                           const struct server_url *server)
{
    struct origin_networks copies = {0};
    for (size_t i = 0; i < lines->count; i++) {
        struct origin_network line = lines->items[i];
        if ((line.port && line.port != server->port) ||
            !pattern_matches(line.name, host_name_without_dot(span_of(server->host)), CASE_IGNORED))
            continue;
        size_t size = line.count * sizeof *line.allowances;
        line.name = memory_copy_text(line.name);
        line.allowances = memcpy(memory_allocate(size), line.allowances, size);
        copies.items = memory_resize(copies.items, copies.count + 1, sizeof line);
        copies.items[copies.count++] = line;
    }
    return copies;
}

static bool line_admits(const struct origin_network *line, const struct address *address)
{
    for (size_t i = 0; i < line->count; i++)
        if (allowance_covers(&line->allowances[i], address))
            return true;
    return false;
}

bool origin_networks_admit(const struct origin_networks *lines, const struct address *address)
{
    for (size_t i = 0; i < lines->count; i++)
        if (!line_admits(&lines->items[i], address))
            return false;
    return true;
}

void origin_networks_free(struct origin_networks *lines)
{
    for (size_t i = 0; i < lines->count; i++)
        origin_network_free(&lines->items[i]);
    free(lines->items);
    *lines = (struct origin_networks){0};
}
