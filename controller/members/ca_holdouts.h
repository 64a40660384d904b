/* The surrogates that are behind in the replacement of the fleet's authority. */
#pragma once

#include "controller/auth/authority.h"
#include "controller/members/roster.h"

struct ca_holdouts {
    json_t *list; /* of {"surrogate", "reason", "text"}, which the caller frees */
    bool blocks_issuing;
    json_t *blocking_retirement; /* the first of the list that does; or NULL */
};

/* The reasons, for the API's description. It ends with NULL. */
extern const char *const ca_holdout_reasons[];

struct ca_holdouts ca_holdouts_list(const struct authority *authority,
                                    struct transaction *transaction, const struct roster *roster);
