/* Which algorithm places when a request names none: an operator's stored choice, or the flag's. */
#pragma once

#include "controller/core/fleet.h"

struct algorithm_choice {
    char name[64];
    bool is_chosen; /* by an operator, and not by --algorithm */
};

struct algorithm_choice algorithm_choice_read(const struct fleet *fleet,
                                              struct transaction *transaction);

/* As the API shows it. */
json_t *algorithm_choice_show(struct fleet *fleet, struct fault *fault);

/* NULL goes back to the flag's. It starts no placement. */
bool algorithm_choice_store(struct fleet *fleet, const char *name, struct fault *fault);
