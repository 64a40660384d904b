#include "controller/sim/network.h"

#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "controller/sim/dice.h"
#include "controller/sim/input/cells.h"
#include "controller/sim/input/names.h"

#define BLANKS " \t\""
#define DELIMITERS ",;|"

static void add_link(struct graph *graph, uint32_t one, uint32_t other, float length)
{
    graph_add(graph, one, other, length);
    graph_add(graph, other, one, length);
}

void network_make_waxman(struct graph *graph, size_t node_count, double alpha, double beta,
                         uint64_t seed)
{
    struct dice dice = dice_make(seed, "waxman");
    struct point {
        double x, y;
    } *points = memory_zeroed(node_count, sizeof *points);
    for (uint32_t i = 0; i < node_count; i++) {
        points[i].x = dice_fraction(&dice);
        points[i].y = dice_fraction(&dice);
        for (uint32_t j = 0; j < i; j++) {
            double distance = hypot(points[i].x - points[j].x, points[i].y - points[j].y);
            if (dice_fraction(&dice) < alpha * exp(-distance / (beta * M_SQRT2)))
                add_link(graph, i, j, (float)distance);
        }
    }
    free(points);
    graph_seal(graph, node_count);
}

/* "AS7", "as7" and "007" are one node. Empty if the next word is no such number. */
static struct span cut_node(const char **rest)
{
    const char *start = *rest + strspn(*rest, BLANKS);
    struct span word = {start, strcspn(start, BLANKS DELIMITERS)};
    *rest = start + word.length + strspn(start + word.length, BLANKS);
    *rest += strspn(*rest, DELIMITERS) > 0;
    if (span_starts_with_nocase(word, SPAN("AS")))
        word = span_skip(word, 2);
    while (word.length > 1 && word.data[0] == '0')
        word = span_skip(word, 1);
    return strspn(word.data, "0123456789.") == word.length ? word : SPAN("");
}

/* A title or a header has no number among its first two words. Further columns are ignored. */
bool network_read(struct graph *graph, const char *path, const struct observer *observer,
                  struct error *error)
{
    struct lines lines;
    if (!lines_open(&lines, path, observer, error))
        return false;
    struct names nodes = {0};
    while (lines_next(&lines)) {
        const char *rest = lines.line.data;
        struct span one = cut_node(&rest);
        struct span other = cut_node(&rest);
        if (one.length && other.length) {
            uint32_t first = names_add(&nodes, one);
            add_link(graph, first, names_add(&nodes, other), 1);
        } else if ((one.length || other.length || graph->edge_count) &&
                   !cells_is_blank(lines.line)) {
            lines_fail(&lines, "expected the numbers of the two ends of a link, such as 3356|174");
        }
    }
    if (!graph->edge_count)
        lines_fail(&lines, "there is no link; expected lines such as 3356|174");
    graph_seal(graph, nodes.count);
    names_free(&nodes);
    return lines_close(&lines);
}

static void forget(const struct graph *graph, double *distances)
{
    for (size_t node = 0; node < graph->node_count; node++)
        distances[node] = INFINITY;
}

/* Leaves a finite distance on just its nodes, and returns their number. */
static size_t mark_largest_part(const struct graph *graph, double *distances)
{
    size_t most = 0;
    uint32_t member = 0;
    forget(graph, distances);
    for (uint32_t node = 0; node < graph->node_count; node++) {
        size_t size = isinf(distances[node]) ? graph_measure(graph, node, distances) : 0;
        member = size > most ? node : member;
        most = size > most ? size : most;
    }
    forget(graph, distances);
    return graph_measure(graph, member, distances);
}

static int64_t *measure_places(const struct graph *graph, const uint32_t *places, size_t count,
                               int64_t longest, double *distances)
{
    double *lengths = memory_zeroed(count * count, sizeof *lengths);
    double most = 0;
    for (size_t i = 0; i < count; i++) {
        forget(graph, distances);
        graph_measure(graph, places[i], distances);
        for (size_t j = 0; j < count; j++)
            most = fmax(most, lengths[i * count + j] = distances[places[j]]);
    }
    int64_t *rtts = memory_zeroed(count * count, sizeof *rtts);
    for (size_t i = 0; i < count * count; i++)
        rtts[i] =
            i / count == i % count ? 0 : llround(fmax(1, lengths[i] / most * (double)longest));
    free(lengths);
    return rtts;
}

int64_t *network_choose_places(const struct graph *graph, size_t count, int64_t longest,
                               uint64_t seed, struct error *error)
{
    double *distances = memory_zeroed(graph->node_count, sizeof *distances);
    size_t connected = mark_largest_part(graph, distances);
    struct dice dice = dice_make(seed, "places");
    uint32_t *places = dice_shuffle(&dice, graph->node_count);
    for (size_t i = 0, kept = 0; i < graph->node_count; i++)
        if (!isinf(distances[places[i]]))
            places[kept++] = places[i];
    int64_t *rtts = NULL;
    if (connected >= count)
        rtts = measure_places(graph, places, count, longest, distances);
    else
        error_set(error, "%zu places are needed, but no more than %zu nodes are connected", count,
                  connected);
    free(places);
    free(distances);
    return rtts;
}
