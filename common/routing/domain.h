/* Domain names as text: in lower case, without the final dot. */
#pragma once

#include "common/base/error.h"
#include "common/base/span.h"

enum {
    DOMAIN_MAX_LABEL = 63, /* RFC 1035, 2.3.4 */
    DOMAIN_MAX_NAME = 253,
};

struct domain {
    char text[DOMAIN_MAX_NAME + 1];
};

/* Takes labels of letters, digits, '-' and '_', in either case, with or without a final dot. */
bool domain_parse(const char *text, struct domain *domain, struct error *error);

/* Whether `name` is `ancestor` or under it. If so, `rest` is the labels before `ancestor`. */
bool domain_is_within(struct span name, struct span ancestor, struct span *rest);
