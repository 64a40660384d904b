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

/* With the lock held. */
static json_t *borrow_view(const struct fleet *fleet, struct shared_json **source)
{
    *source = shared_json_hold(fleet->published);
    json_t *view = json_copy(fleet->published->document);
    if (fleet->last_purge > field_integer(view, "purge_number"))
        json_object_set_new(view, "purge_number", json_integer(fleet->last_purge));
    return view;
}

char *state_reply_make(struct fleet *fleet, const json_t *query, json_t *questions,
                       struct shared_text **rest)
{
    const char *version = field_text(query, "version");
    int64_t format = field_integer(query, "site_format");
    char *known = older_sites_base_version(version, format);
    struct shared_json *source = NULL;
    pthread_mutex_lock(&fleet->lock);
    json_t *reply = view_is_at(fleet, known) ? json_pack("{ss}", "version", version)
                                             : borrow_view(fleet, &source);
    pthread_mutex_unlock(&fleet->lock);
    free(known);
    if (source && format < FLEET_SITE_FORMAT)
        older_sites_adapt(reply, format);
    json_object_set_new(reply, "questions", questions);
    char *text = json_dumps(reply, JSON_COMPACT | JSON_REAL_PRECISION(15));
    json_decref(reply);
    shared_json_release(source);
    *rest = NULL;
    return text;
}
