/*
 * The purges that stored objects have yet to be checked against. Each has a mark from a count that
 * only rises, and an object bears the mark up to which it is known to be spared. So a purge takes
 * effect at once, however many objects it covers, and a check costs the same however many purges
 * wait. Any thread may call these; the lock inside is taken last.
 */
#pragma once

#include "common/plan/key.h"
#include "surrogated/http/response.h"

struct bans;

enum purge_force {
    PURGE_SOFT,       /* it turns stale */
    PURGE_REVALIDATE, /* it turns stale, and may not be used so */
    PURGE_HARD,       /* it goes */
    PURGE_FORCE_COUNT
};

struct purge_order {
    int64_t mark;
    int64_t time; /* wall */
    enum purge_force force;
    const char *site;   /* NULL for all that is stored */
    struct words paths; /* these two cover any host, and any spelling (url.h) */
    struct words prefixes;
    struct words tags;
};

struct ban_verdict {
    int64_t mark; /* up to which it was checked */
    bool is_covered;
    enum purge_force force; /* the greatest, and */
    int64_t time;           /* the earliest time of the purges that cover it */
};

struct bans *bans_create(void);
void bans_free(struct bans *bans);

int64_t bans_mark(const struct bans *bans);
void bans_raise_mark(struct bans *bans, int64_t mark);
void bans_add(struct bans *bans, const struct purge_order *order);

/* What the purges after `since` do to an object. Without a `head`, any tag may be one of its. */
struct ban_verdict bans_judge(struct bans *bans, const struct key *key, const struct response *head,
                              int64_t since);

/* Whether all purges after `since` are still known. */
bool bans_reach_back_to(const struct bans *bans, int64_t since);

/* Nothing stored is covered by those up to `mark`. They stay a while for the fills under way. */
void bans_retire(struct bans *bans, int64_t mark);
