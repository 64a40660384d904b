#include "controller/sim/graph.h"

#include <math.h>
#include <stdlib.h>

#include "controller/sim/input/growth.h"

void graph_add(struct graph *graph, uint32_t from, uint32_t to, float length)
{
    graph->edges = growth_extend(graph->edges, graph->edge_count, sizeof *graph->edges);
    graph->edges[graph->edge_count++] = (struct graph_edge){from, to, length};
}

static int compare_edges(const void *left, const void *right)
{
    const struct graph_edge *a = left, *b = right;
    if (a->from != b->from)
        return a->from < b->from ? -1 : 1;
    return (a->to > b->to) - (a->to < b->to);
}

void graph_seal(struct graph *graph, size_t node_count)
{
    struct graph_edge *edges = graph->edges;
    if (edges)
        qsort(edges, graph->edge_count, sizeof *edges, compare_edges);
    graph->node_count = node_count;
    graph->starts = memory_zeroed(node_count + 1, sizeof *graph->starts);
    size_t kept = 0;
    for (size_t i = 0; edges && i < graph->edge_count; i++) {
        if (edges[i].from == edges[i].to || (kept && !compare_edges(&edges[i], &edges[kept - 1])))
            continue;
        edges[kept++] = edges[i];
        graph->starts[edges[i].from + 1]++;
    }
    graph->edge_count = kept;
    for (size_t node = 0; node < node_count; node++)
        graph->starts[node + 1] += graph->starts[node];
}

/* A node is queued again whenever its distance falls, which with equal lengths is never. */
size_t graph_measure(const struct graph *graph, uint32_t start, double *distances)
{
    struct visit {
        uint32_t node;
        double distance;
    } *queue = growth_extend(NULL, 0, sizeof *queue);
    queue[0] = (struct visit){start, distances[start] = 0};
    size_t reached = 1;
    for (size_t next = 0, count = 1; next < count; next++) {
        struct visit visit = queue[next];
        if (visit.distance > distances[visit.node])
            continue;
        for (size_t i = graph->starts[visit.node]; i < graph->starts[visit.node + 1]; i++) {
            struct visit onward = {graph->edges[i].to, visit.distance + graph->edges[i].length};
            if (onward.distance >= distances[onward.node])
                continue;
            reached += isinf(distances[onward.node]) != 0;
            distances[onward.node] = onward.distance;
            queue = growth_extend(queue, count, sizeof *queue);
            queue[count++] = onward;
        }
    }
    free(queue);
    return reached;
}

void graph_free(struct graph *graph)
{
    free(graph->edges);
    free(graph->starts);
}
