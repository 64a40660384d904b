/* The credentials: admin.token for operators and join.token for surrogates. */
#pragma once

#include "controller/api/routes.h"

struct tokens {
    char *admin;
    char *join;
};

/* Reads them from the state folder, and makes any that is missing. Call tokens_free either way. */
bool tokens_load(struct tokens *tokens, const char *folder, struct error *error);
void tokens_free(struct tokens *tokens);

/* `authorization` is the header's value, or NULL. */
bool tokens_admit(const struct tokens *tokens, enum route_access access, const char *authorization,
                  struct fault *fault);
