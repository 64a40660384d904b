/* If-Match and If-None-Match (RFC 9110, section 13.1). */
#pragma once

#include <stdbool.h>

/* Each is the header's value, with its lines joined by commas; NULL if it was not sent. */
struct precondition {
    char *if_match;
    char *if_none_match;
};

/* `etag` is the resource's, with its quotes; NULL if the resource does not exist. */
bool precondition_passes_if_match(const struct precondition *precondition, const char *etag);
bool precondition_passes_if_none_match(const struct precondition *precondition, const char *etag);
