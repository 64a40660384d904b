/* Directed edges between numbered nodes. A zeroed graph is empty. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct graph {
    struct graph_edge {
        uint32_t from;
        uint32_t to;
        float length;
    } * edges;
    size_t edge_count;

    /* Once it is sealed, the edges from n are those from starts[n] up to starts[n + 1]. */
    size_t node_count;
    size_t *starts;
};

void graph_add(struct graph *graph, uint32_t from, uint32_t to, float length);

/* After the last edge. It drops the edges that repeat, or that end where they start. */
void graph_seal(struct graph *graph, size_t node_count);

/*
 * Sets the shortest distance from `start` for each node that it reaches, and returns how many those
 * are. They must all be at INFINITY before.
 */
size_t graph_measure(const struct graph *graph, uint32_t start, double *distances);

void graph_free(struct graph *graph);
