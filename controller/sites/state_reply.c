#include "controller/sites/state_reply.h"

#include "common/base/json_fields.h"
#include "common/protocol/fleet.h"
#include "controller/core/view.h"
#include "controller/sites/older_sites.h"

char *state_reply_awaited(struct fleet *fleet, const char *surrogate, const json_t *query)
{
    const char *version = field_text(query, "version");
    int64_t format = field_integer(query, "site_format");
    older_sites_note(fleet, surrogate, version, format);
    return older_sites_base_version(version, format);
}

char *state_reply_make(struct fleet *fleet, const json_t *query, json_t *questions,
                       struct shared_text **rest)
{
    const char *version = field_text(query, "version");
    int64_t format = field_integer(query, "site_format");
    char *known = older_sites_base_version(version, format);
    pthread_mutex_lock(&fleet->lock);
    bool is_current = view_is_at(fleet, known);
    pthread_mutex_unlock(&fleet->lock);
    free(known);
    *rest = NULL;
    json_t *start = json_pack("{so}", "questions", questions);
    if (is_current) {
        json_object_set_new(start, "version", json_string(version));
    } else {
        int64_t purge_number;
        *rest = view_describe(fleet, field_text(query, "since"), format, older_sites_adapt,
                              &purge_number);
        json_object_set_new(start, "purge_number", json_integer(purge_number));
    }
    char *text = json_dumps(start, STATE_JSON_FLAGS);
    json_decref(start);
    if (text && *rest)
        text[strlen(text) - 1] = ','; /* The rest has the closing brace. */
    return text;
}
