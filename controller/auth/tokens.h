/* The tokens of operators, and those that surrogates join with. */
#pragma once

#include "controller/core/caller.h"
#include "controller/core/fleet.h"
#include "controller/db/page.h"
#include "controller/db/tokens.h"

enum {
    TOKENS_MAX = 10000,
    TOKENS_MAX_SITES = 1000, /* of one tenant */
    TOKENS_MAX_HOSTS = 1000,
};

/* A new token, which the caller frees. It works once it is stored. */
char *tokens_generate(const struct fleet *fleet);
void tokens_store(struct transaction *transaction, struct token_row row, struct pki_digest digest);

/* Fills in the caller whose digest is set. False if that is not a token's. */
bool tokens_identify(struct transaction *transaction, struct caller *caller);

json_t *tokens_list(struct fleet *fleet, struct page page, struct fault *fault);

/* {"name", "role", "sites", "allow_hosts", "allow_origins"} of the caller's own token. */
json_t *tokens_show_own(struct fleet *fleet, const struct caller *caller, struct fault *fault);

/* An allowed host or origin as it is stored, with its name in ASCII. The caller frees it. */
char *tokens_respell_allowed(const char *text);

/* The reply is the only place where the token ever shows. */
json_t *tokens_create(struct fleet *fleet, json_t *request, struct fault *fault);

/* It leaves the token files alone. */
bool tokens_revoke(struct fleet *fleet, const char *name, struct fault *fault);
