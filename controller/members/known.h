/*
 * The enrolments of the surrogates that report, in memory, so that their calls need no query. An
 * entry is added only in the writer's turn, and is removed in the turn that changes its row, before
 * the commit. So an entry is never out of date. Only acknowledgements change one. Each function
 * takes the fleet's lock.
 */
#pragma once

#include "controller/core/caller.h"
#include "controller/core/fleet.h"

struct known_surrogate {
    struct pki_digest credential;
    char name[FLEET_MAX_NAME + 1];
    struct pki_key_id key_id;
    struct pki_digest fingerprint; /* of its certificate, as are the two times */
    int64_t issued;
    int64_t expires;
    int64_t acknowledged; /* the last purge that it has saved, and its consistency epoch then */
    int64_t epoch;
};

/* `credential` is a digest. False, which says nothing about the database, if there is no entry. */
bool known_find(struct fleet *fleet, const char *credential, struct known_surrogate *found);

void known_add(struct fleet *fleet, const struct known_surrogate *surrogate);

/* In the writer's turn, once that is committed. */
void known_acknowledge(struct fleet *fleet, const char *credential, int64_t number, int64_t epoch);

void known_remove(struct fleet *fleet, const char *credential);
void known_free(struct fleet *fleet);
