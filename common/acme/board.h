/*
 * Copies of the manager's records, for the threads that report on them, and the operators' wishes
 * on their way to the manager. Any thread may call these. No lock is taken under the board's.
 */
#pragma once

#include "common/acme/verdict.h"
#include "common/daemon/metrics.h"

struct acme_board;

struct acme_board *acme_board_create(void);
void acme_board_free(struct acme_board *board);

/* ---- From the manager ---- */

/* It copies the account from its stored form, and the rest as it is. */
void acme_board_set_standing(struct acme_board *board, const struct acme_standing *standing,
                             const json_t *account);

/* A NULL record removes the site. */
void acme_board_set_record(struct acme_board *board, const char *site, const json_t *stored);

/* Returns {SITE: whether to replace all}, and forgets them. */
json_t *acme_board_take_wishes(struct acme_board *board);

/* Whether a new account key was wished for since the last call. */
bool acme_board_take_key_wish(struct acme_board *board);

/* ---- From the others ---- */

void acme_board_wish_for_key(struct acme_board *board);
json_t *acme_board_describe_account(struct acme_board *board);

/* As acme_record_hurry. The board shows it at once. */
void acme_board_wish(struct acme_board *board, const char *site, bool replaces_all);

/* As acme_describe, with what a site wants now, which the manager may not have seen yet. */
json_t *acme_board_describe(struct acme_board *board, const char *site, const json_t *wanted);

/* A new list of all sites' descriptions, by name. */
json_t *acme_board_describe_all(struct acme_board *board);

/* It is called under the board's lock, for each host of each site. */
typedef void acme_visitor(void *context, const char *site, const char *host,
                          const struct acme_verdict *verdict);
void acme_board_visit(struct acme_board *board, acme_visitor *visit, void *context);

void acme_board_write_metrics(struct acme_board *board, struct metrics *metrics);
