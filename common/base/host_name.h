/* Host names as people type them, and as they go on the wire. */
#pragma once

#include "common/base/error.h"
#include "common/base/span.h"

/*
 * Both return a copy, which the caller frees, without the spaces around it and with international
 * labels as A-labels (UTS #46, as browsers apply it). They check nothing: a label that cannot be
 * converted stays as it is. ASCII keeps its case.
 */

/* Of a name or a pattern of names. It also drops a final dot. */
char *host_name_respell(const char *text);

/* Of a URL, or of a host with a port. A final dot stays, since it tells DNS not to search. */
char *host_name_respell_url(const char *text);

/* Says why a respelt text is not a host name, and yields false. */
bool host_name_refuse(const char *text, struct error *error);

static inline struct span host_name_without_dot(struct span host)
{
    host.length -= host.length && host.data[host.length - 1] == '.';
    return host;
}
