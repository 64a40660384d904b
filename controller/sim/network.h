/* Networks of routers, and the round-trip times between places on them. */
#pragma once

#include "common/base/error.h"
#include "controller/sim/graph.h"
#include "controller/sim/input/observer.h"

/*
 * Nodes lie at random in a square with the diagonal L. Two that are d apart have a link, of that
 * length, with the probability alpha e^(-d / (beta L)).
 */
void network_make_waxman(struct graph *graph, size_t node_count, double alpha, double beta,
                         uint64_t seed);

/* Each line names the two ends of a link, as in CAIDA's and SNAP's lists. All are of one length. */
bool network_read(struct graph *graph, const char *path, const struct observer *observer,
                  struct error *error);

/*
 * Picks `count` places at random from the largest connected part. Returns their RTTs, as
 * [asker * count + answerer], scaled so that the longest is `longest`; or NULL. The caller frees
 * it.
 */
int64_t *network_choose_places(const struct graph *graph, size_t count, int64_t longest,
                               uint64_t seed, struct error *error);
