/* Surrogates that have been down for so long that their replicas are to be placed anew. */
#pragma once

#include "controller/members/roster.h"

bool losses_include(const struct fleet *fleet, const struct member *member);

/* A chore: has the placer run if one that is lost holds replicas. */
bool losses_notice(struct fleet *fleet, struct error *error);
