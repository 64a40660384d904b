#include "common/site/rule_keys.h"

#include <assert.h>
#include <stdlib.h>
#include <xxhash.h>

#include "common/base/memory.h"
#include "common/base/spelling.h"
#include "common/site/rule_values.h"

enum {
    MOST_USERS = 10000
};

#define AT(member) MEMBER(rule, member)
#define HEADER_LINES                                                          \
    .item_size = sizeof(struct header_edit), .parse = rule_parse_header_edit, \
    .release = rule_free_header_edit
#define BY_STATUS .item_size = sizeof(struct status_value)

const struct site_key rule_keys[] = {
    {"default_ttl", SHAPE_TIME, AT(default_ttl), .traits = TRAIT_STORAGE},
    {"force_ttl", SHAPE_TIME, AT(force_ttl), .traits = TRAIT_STORAGE},
    {"status_ttl", SHAPE_MAP, AT(status_ttl), BY_STATUS, .keys = &rule_status_ttl_value,
     .check = rule_check_cached_status, .traits = TRAIT_STORAGE | TRAIT_ADDS},
    {"stale_if_unreachable", SHAPE_TIME, AT(stale_if_unreachable), .fallback = "1h"},
    {"stale_if_error", SHAPE_TIME, AT(stale_if_error), .traits = TRAIT_STORAGE},
    {"stale_while_revalidate", SHAPE_TIME, AT(stale_while_revalidate), .traits = TRAIT_STORAGE},
    {"ignore_client_no_cache", SHAPE_BOOLEAN, AT(ignore_client_no_cache)},
    {"set_cookie", SHAPE_TEXT, AT(set_cookie), .parse = rule_parse_set_cookie,
     .traits = TRAIT_STORAGE},
    {"bypass", SHAPE_BOOLEAN, AT(bypass)},
    {"bypass_cookies", SHAPE_WORDS, AT(bypass_cookies), .check = rule_check_name_pattern},
    {"strip_cookies", SHAPE_BOOLEAN, AT(strip_cookies), .traits = TRAIT_FETCH},
    {"query_include", SHAPE_WORDS, AT(query_include), .check = rule_check_name_pattern,
     .traits = TRAIT_KEY},
    {"query_exclude", SHAPE_WORDS, AT(query_exclude), .check = rule_check_name_pattern,
     .traits = TRAIT_KEY},
    {"cache_key", SHAPE_OBJECT, AT(cache_key), .keys = rule_cache_key_keys, .noun = "cache_key",
     .traits = TRAIT_FETCH},
    {"compress", SHAPE_BOOLEAN, AT(compress), .fallback = "yes"},
    {"compress_uncached", SHAPE_BOOLEAN, AT(compress_uncached)},
    {"slices", SHAPE_BOOLEAN, AT(slices), .fallback = "yes"},
    {"push", SHAPE_BOOLEAN, AT(push), .fallback = "yes"},

    {"pool", SHAPE_TEXT, AT(pool), .traits = TRAIT_FETCH},
    {"rewrite", SHAPE_TEXT, AT(rewrite), .parse = rule_parse_rewrite, .release = rule_free_template,
     .traits = TRAIT_FETCH},
    {"index", SHAPE_TEXT, AT(index), .parse = rule_parse_index, .release = rule_free_text,
     .traits = TRAIT_FETCH},
    {"fallback", SHAPE_TEXT, AT(fallback), .parse = rule_parse_fallback, .release = rule_free_text,
     .traits = TRAIT_FETCH | TRAIT_STORAGE},
    {"request_headers", SHAPE_LINES, AT(request_headers), HEADER_LINES,
     .check = rule_check_request_header, .traits = TRAIT_FETCH | TRAIT_ADDS},

    {"deny", SHAPE_NUMBER, AT(deny), .read = rule_read_deny, .traits = TRAIT_ANSWER},
    {"redirect", SHAPE_TEXT, AT(redirect), .parse = rule_parse_redirect,
     .release = rule_free_template, .traits = TRAIT_ANSWER},
    {"redirect_status", SHAPE_NUMBER, AT(redirect_status), .fallback = "301",
     .read = rule_read_redirect_status},
    {"respond", SHAPE_OBJECT, AT(respond), .keys = rule_respond_keys, .noun = "respond",
     .traits = TRAIT_ANSWER},
    {"redirect_https", SHAPE_BOOLEAN, AT(redirect_https)},
    {"add_headers", SHAPE_LINES, AT(add_headers), HEADER_LINES, .check = rule_check_reply_header,
     .traits = TRAIT_ADDS},
    {"error_pages", SHAPE_MAP, AT(error_pages), BY_STATUS, .keys = &rule_error_page_value,
     .check = rule_check_error_status, .traits = TRAIT_ADDS},
    {"cors", SHAPE_OBJECT, AT(cors), .keys = rule_cors_keys, .noun = "cors",
     .finish = rule_finish_cors},

    {"signing_keys", SHAPE_LINES, AT(signing_keys), .check = rule_check_signing_key,
     .traits = TRAIT_ACCESS | TRAIT_KEY},
    {"basic_auth", SHAPE_LINES, AT(basic_auth), .most = MOST_USERS, .check = rule_check_user,
     .takes_file = true, .traits = TRAIT_ACCESS},
    {"rate_limit", SHAPE_OBJECT, AT(rate_limits), .keys = rule_rate_limit_keys,
     .noun = "rate_limit", .item_size = sizeof(struct rate_limit), .read = rule_read_rate_limit,
     .release = rule_free_rate_limits, .traits = TRAIT_ACCESS | TRAIT_STACKS},
    {"max_upload", SHAPE_NUMBER, AT(max_upload), .read = rule_read_size, .traits = TRAIT_ACCESS},
    {0},
};

static_assert(COUNT_OF(rule_keys) <= 64, "each key needs a bit of `given`");

/* ---- Finishing ---- */

static bool find_pool(struct pool_choice *choice, const struct rule_scope *scope,
                      struct error *error)
{
    if (!choice->name || strcmp(choice->name, POOL_DEFAULT) == 0)
        return true;
    struct spelling spelling = {.typed = choice->name};
    for (size_t i = 0; i < scope->pool_count; i++) {
        if (strcmp(scope->pools[i].name, choice->name) == 0) {
            choice->pool = &scope->pools[i];
            return true;
        }
        spelling_offer(&spelling, scope->pools[i].name);
    }
    if (spelling_is_near(&spelling))
        return FAIL(error, "pool: the site has no pool \"%.80s\"; the nearest is \"%s\"",
                    choice->name, spelling.nearest);
    return FAIL(error, "pool: the site has no pool \"%.80s\"", choice->name);
}

typedef bool template_visitor(struct text_template *form, const char *key, void *context);

static bool visit_headers(struct header_edits *edits, const char *key, template_visitor *visit,
                          void *context)
{
    for (size_t i = 0; i < edits->count; i++)
        if (!visit(&edits->items[i].value, key, context))
            return false;
    return true;
}

static bool visit_templates(struct rule *rule, template_visitor *visit, void *context)
{
    for (size_t i = 0; i < rule->error_pages.count; i++)
        if (!visit(&rule->error_pages.items[i].page, "error_pages", context))
            return false;
    return visit(&rule->rewrite, "rewrite", context) &&
           visit(&rule->redirect, "redirect", context) &&
           visit(&rule->respond.body, "respond", context) &&
           visit_headers(&rule->request_headers, "request_headers", visit, context) &&
           visit_headers(&rule->add_headers, "add_headers", visit, context);
}

struct binding {
    const struct expression *path_regex;
    struct error *error;
};

static bool bind_template(struct text_template *form, const char *key, void *context)
{
    const struct binding *binding = context;
    bool is_bound = template_bind(form, binding->path_regex, binding->error);
    if (!is_bound)
        error_prefix(binding->error, "%s", key);
    return is_bound;
}

static bool add_variables(struct text_template *form, const char *key, void *variables)
{
    (void)key;
    *(unsigned *)variables |= form->variables;
    return true;
}

unsigned rule_variables(const struct rule *rule)
{
    unsigned variables = 0;
    visit_templates((struct rule *)rule, add_variables, &variables);
    return variables;
}

static void mark_list(struct header_edits *edits, bool has_variables)
{
    for (size_t i = 0; i < edits->count; i++) {
        edits->items[i].list = edits->items;
        if (!has_variables)
            edits->items[i].value.variables = 0;
    }
}

static void name_limit(struct rate_limit *limit, const struct rule_scope *scope)
{
    char *text = memory_format(
        "%s\n%d%s\n%lld/%lld/%lld\n%s\n%s", scope->site_name, scope->is_named_rule, scope->name,
        (long long)limit->requests, (long long)limit->period, (long long)limit->burst,
        limit->header ? limit->header : "", limit->cookie ? limit->cookie : "");
    limit->id = XXH3_64bits(text, strlen(text));
    free(text);
}

bool rule_finish(struct rule *rule, const json_t *definition, const struct rule_scope *scope,
                 struct error *error)
{
    for (size_t i = 0; rule_keys[i].name; i++)
        rule->given |= (uint64_t)(json_object_get(definition, rule_keys[i].name) != NULL) << i;
    if (!!rule->deny + !!rule->redirect.text + !!rule->respond.status > 1)
        return FAIL(error, "%s: only one of deny, redirect and respond can answer",
                    rule->deny ? "deny" : "redirect");
    mark_list(&rule->request_headers, true);
    /* Outside "rules", add_headers is older than variables, and braces in it were always text. */
    mark_list(&rule->add_headers, scope->is_named_rule);
    if (rule->rate_limits.count)
        name_limit(rule->rate_limits.items, scope);
    return find_pool(&rule->pool, scope, error) &&
           visit_templates(rule, bind_template, &(struct binding){scope->path_regex, error});
}

unsigned rule_traits(const struct rule *rule)
{
    unsigned traits = 0;
    for (uint64_t rest = rule->given; rest; rest &= rest - 1)
        traits |= rule_keys[__builtin_ctzll(rest)].traits;
    return traits;
}

bool rule_restricts(const struct rule *rule)
{
    return rule_refuses(rule) || rule->max_upload.is_set || rule->rate_limits.count ||
           rule->basic_auth.count || rule->signing_keys.count;
}

/* ---- Laying one over another ---- */

static void take_answer(struct rule *rule, const struct rule *top)
{
    rule->deny = top->deny;
    rule->redirect = top->redirect;
    rule->respond = top->respond;
}

/* An answer replaces any other, but an empty value cancels only its own key. */
static void take_key(struct rule *rule, const struct rule *top, const struct site_key *key)
{
    if (key->traits & TRAIT_ANSWER && rule_answers(top))
        take_answer(rule, top);
    else
        memcpy((char *)rule + key->offset, (const char *)top + key->offset, key->size);
}

void rule_inherit(struct rule *rule, const struct rule *top)
{
    for (uint64_t rest = top->given; rest; rest &= rest - 1)
        take_key(rule, top, &rule_keys[__builtin_ctzll(rest)]);
    rule->given |= top->given;
    rule->prefix = top->prefix;
}

static struct any_list list_at(const struct rule *rule, const struct site_key *key)
{
    struct any_list list;
    memcpy(&list, (const char *)rule + key->offset, sizeof list);
    return list;
}

/* An empty list on top cancels the one below. */
static void merge_list(struct merged_rule *merged, const struct rule *top,
                       const struct site_key *key, uint64_t bit)
{
    struct any_list below = list_at(&merged->rule, key);
    struct any_list list = list_at(top, key);
    bool adds = below.count && list.count && (key->traits & TRAIT_ADDS || merged->from_rules & bit);
    if (adds) {
        char *items = memory_allocate((below.count + list.count) * key->item_size);
        memcpy(items, below.items, below.count * key->item_size);
        memcpy(items + below.count * key->item_size, list.items, list.count * key->item_size);
        list = (struct any_list){items, below.count + list.count};
    }
    if (merged->own_lists & bit)
        free(below.items);
    merged->own_lists = adds ? merged->own_lists | bit : merged->own_lists & ~bit;
    memcpy((char *)&merged->rule + key->offset, &list, sizeof list);
}

void rule_merge(struct merged_rule *merged, const struct rule *top, uint64_t keys)
{
    for (uint64_t rest = keys; rest; rest &= rest - 1) {
        const struct site_key *key = &rule_keys[__builtin_ctzll(rest)];
        if (key->traits & (TRAIT_ADDS | TRAIT_STACKS))
            merge_list(merged, top, key, rest & -rest);
        else
            take_key(&merged->rule, top, key);
    }
    merged->from_rules |= keys;
    merged->rule.given |= keys;
}

static uint64_t keys_with(unsigned traits)
{
    uint64_t keys = 0;
    for (size_t i = 0; rule_keys[i].name; i++)
        keys |= (uint64_t)((rule_keys[i].traits & traits) != 0) << i;
    return keys;
}

uint64_t rule_keys_beside_access(const struct rule *rule)
{
    return rule->given & ~keys_with(TRAIT_ACCESS | (rule_answers(rule) ? 0 : TRAIT_ANSWER));
}

static bool demand_too(struct words *in_force, const struct words *wanted)
{
    if (!in_force->count)
        *in_force = *wanted;
    return !wanted->count || words_equal(in_force, wanted);
}

static bool has_limit(const struct rate_limits *limits, uint64_t id)
{
    for (size_t i = 0; i < limits->count; i++)
        if (limits->items[i].id == id)
            return true;
    return false;
}

bool rule_add_restrictions(struct merged_rule *merged, const struct rule *top)
{
    struct rule *rule = &merged->rule;
    if (rule_refuses(top) && !rule_refuses(rule))
        take_answer(rule, top);
    if (top->rate_limits.count && !has_limit(&rule->rate_limits, top->rate_limits.items->id)) {
        merged->from_rules |= keys_with(TRAIT_STACKS);
        rule_merge(merged, top, keys_with(TRAIT_STACKS));
    }
    if (top->max_upload.is_set &&
        (!rule->upload_cap.is_set || top->max_upload.bytes < rule->upload_cap.bytes))
        rule->upload_cap = top->max_upload;
    return demand_too(&rule->basic_auth, &top->basic_auth) &&
           demand_too(&rule->signing_keys, &top->signing_keys);
}

void rule_free_merged(struct merged_rule *merged)
{
    for (uint64_t rest = merged->own_lists; rest; rest &= rest - 1)
        free(list_at(&merged->rule, &rule_keys[__builtin_ctzll(rest)]).items);
}
