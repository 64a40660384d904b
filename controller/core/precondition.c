#include "controller/core/precondition.h"

#include "common/base/span.h"

/* No ETag of ours has a comma, so one inside another's quotes can be taken for a separator. */
static bool lists(const char *header, const char *etag, bool may_be_weak)
{
    for (struct span rest = span_of(header); etag && rest.length;) {
        struct span item = span_trim(span_cut(&rest, ','));
        if (may_be_weak && span_starts_with(item, SPAN("W/")))
            item = span_skip(item, 2);
        if (span_equal(item, SPAN("*")) || span_equal(item, span_of(etag)))
            return true;
    }
    return false;
}

bool precondition_passes_if_match(const struct precondition *precondition, const char *etag)
{
    return !precondition->if_match || lists(precondition->if_match, etag, false);
}

bool precondition_passes_if_none_match(const struct precondition *precondition, const char *etag)
{
    return !precondition->if_none_match || !lists(precondition->if_none_match, etag, true);
}
