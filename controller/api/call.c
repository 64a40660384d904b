#include "controller/api/call.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/base/json_fields.h"

const struct schema_field call_page_query[] = {CALL_PAGE_PARAMETERS, {0}};
const struct schema_field call_search_query[] = {CALL_SEARCH_PARAMETER, CALL_PAGE_PARAMETERS, {0}};

bool call_check_site(struct call *call, const char *site)
{
    const struct caller *caller = &call->caller;
    if (caller_reaches(caller, site))
        return true;
    if (caller->role == ROLE_PURGE)
        return REFUSE(&call->fault, FAULT_FORBIDDEN, "the token \"%s\" is only for site \"%s\"",
                      caller->token, caller->site);
    return REFUSE(&call->fault, FAULT_FORBIDDEN, "the token \"%s\" is not for site \"%.63s\"",
                  caller->token, site);
}

bool call_reply(struct call *call, json_t *reply)
{
    if (!reply)
        return false;
    /* With the full 17 digits, 8.1 would read 8.0999999999999996. */
    call->reply = json_dumps(reply, JSON_COMPACT | JSON_REAL_PRECISION(15));
    json_decref(reply);
    return call->reply || REFUSE(&call->fault, FAULT_INTERNAL, "not enough memory for the reply");
}

static int64_t page_limit(const struct call *call)
{
    return field_is_set(call->query, "limit") ? field_integer(call->query, "limit")
                                              : CALL_DEFAULT_LIMIT;
}

struct page call_page(const struct call *call)
{
    return (struct page){field_text(call->query, "after"), page_limit(call) + 1,
                         field_text(call->query, "search"), caller_tenant(&call->caller)};
}

static json_t *cursor_of(const json_t *item, const char *key, const char *second_key)
{
    if (json_is_integer(json_object_get(item, key)))
        return json_sprintf("%lld", (long long)field_integer(item, key));
    return json_sprintf("%s%s", field_text(item, key),
                        second_key ? field_text(item, second_key) : "");
}

json_t *call_cut_page(const struct call *call, json_t *items, const char *key,
                      const char *second_key)
{
    size_t limit = (size_t)page_limit(call);
    bool more = json_array_remove(items, limit) == 0;
    return more ? cursor_of(json_array_get(items, limit - 1), key, second_key) : json_null();
}

bool call_reply_page(struct call *call, const char *name, json_t *items, const char *key,
                     const char *second_key)
{
    return items && call_reply(call, json_pack("{so so}", name, items, "next",
                                               call_cut_page(call, items, key, second_key)));
}

bool call_check_number(const char *text, struct error *error)
{
    return span_to_number(span_of(text), &(int64_t){0}) ||
           FAIL(error, "\"%.60s\" is not a number", text);
}

int64_t call_number(const struct call *call)
{
    int64_t number = 0;
    span_to_number(span_of(call->segment), &number);
    return number;
}

void call_free(struct call *call)
{
    json_decref(call->caller.sites);
    free(call->segment);
    json_decref(call->query);
    json_decref(call->body);
    free(call->precondition.if_match);
    free(call->precondition.if_none_match);
    free(call->reply);
    shared_text_release(call->reply_rest);
    json_decref(call->reply_headers);
    free(call->location);
    if (call->reply_file >= 0)
        close(call->reply_file);
}
