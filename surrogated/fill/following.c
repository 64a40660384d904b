/* Follows an origin's redirects to the hosts that its pool lists. */
#include "surrogated/fill/fill_private.h"

/* The result stands for the redirect, so it must be kept apart and purged as the redirect would. */
static const uint64_t inherited =
    FIELD_BIT(VARY) | FIELD_BIT(CACHE_TAG) | FIELD_BIT(SURROGATE_KEY) | FIELD_BIT(SET_COOKIE);

/* A redirect to a presigned URL often forbids storing only because that URL expires. */
static bool is_personal(const struct request *request, const struct response *redirect)
{
    struct cache_control control = cache_control_of_reply(&redirect->fields);
    return (control.is_private || control.no_store) &&
           request->fields.present & (FIELD_BIT(COOKIE) | FIELD_BIT(AUTHORIZATION));
}

static struct following *begin(const struct fill *fill, const struct response *redirect)
{
    struct following *following = memory_zeroed(1, sizeof *following);
    following->hop.server = fill_origin(fill)->server;
    pool_request_write_target(fill, &following->hop.target);
    following->is_personal = is_personal(fill->request, redirect);
    for (size_t i = 0; i < redirect->fields.count; i++) {
        const struct field *field = &redirect->fields.items[i];
        if (field_is_among(field, inherited))
            field_write(&following->inherited, field->name, field->value);
    }
    return following;
}

bool following_takes(struct fill *fill, const struct response *response)
{
    const struct request *request = fill->request;
    if (!request->plan.pool->follow_redirects.count || !redirect_has_status(response->status) ||
        !request_is_get_or_head(request) || request->body_length || request->upgrade.length ||
        fields_count(&response->fields, FIELD_LOCATION) != 1)
        return false;
    if (!fill->following)
        fill->following = begin(fill, response);
    bool follows = redirect_hop_advance(&fill->following->hop, request->plan.pool,
                                        fields_get(&response->fields, FIELD_LOCATION));
    if (!fill->following->hop.count)
        following_end(fill);
    return follows;
}

void following_end(struct fill *fill)
{
    if (!fill->following)
        return;
    buffer_free(&fill->following->hop.target);
    buffer_free(&fill->following->inherited);
    free(fill->following);
    fill->following = NULL;
}
