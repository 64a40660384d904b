/*
 * Keeps a tenant from sending a hidden secret to a server of its choice, or from having another
 * bucket read with a hidden S3 key. proposal.h declares it.
 */
#include "controller/tenants/proposal.h"

#include "common/base/json_fields.h"

/* A new list of the definition itself, its paths and its rules. */
static json_t *list_parts(const json_t *definition)
{
    json_t *parts = json_pack("[O]", definition);
    json_array_extend(parts, json_object_get(definition, "paths"));
    json_array_extend(parts, json_object_get(definition, "rules"));
    return parts;
}

/* Adds those of the part's request headers that pass the test to `secrets`, as its keys. */
static void gather_headers(const json_t *part, bool (*test)(const json_t *line), json_t *secrets)
{
    const json_t *lines = json_object_get(part, "request_headers");
    for (size_t i = 0; i < json_array_size(lines); i++)
        if (test(json_array_get(lines, i)))
            json_object_set_new(secrets, json_string_value(json_array_get(lines, i)), json_true());
}

static json_t *gather_all_headers(const json_t *definition)
{
    json_t *secrets = json_object();
    json_t *parts = list_parts(definition);
    for (size_t i = 0; i < json_array_size(parts); i++)
        gather_headers(json_array_get(parts, i), site_header_is_secret, secrets);
    json_decref(parts);
    return secrets;
}

static bool has_hidden_header(const json_t *definition, const json_t *given)
{
    json_t *hidden = gather_all_headers(definition);
    json_t *known = gather_all_headers(given);
    const char *line;
    json_t *unused;
    json_object_foreach (known, line, unused)
        json_object_del(hidden, line);
    bool has = json_object_size(hidden) > 0;
    json_decref(known);
    json_decref(hidden);
    return has;
}

/* All that decides which pool gets which secret header, with the lines that remove one. */
static json_t *describe_routing(const json_t *definition)
{
    json_t *routing = json_array();
    json_t *parts = list_parts(definition);
    for (size_t i = 0; i < json_array_size(parts); i++) {
        const json_t *part = json_array_get(parts, i);
        json_t *secrets = json_object();
        gather_headers(part, site_header_has_secret_name, secrets);
        if (json_object_size(secrets) || field_is_set(part, "pool"))
            json_array_append_new(
                routing, json_pack("[O O? O? O? O?]", secrets, json_object_get(part, "pool"),
                                   json_object_get(part, "prefix"), json_object_get(part, "if"),
                                   json_object_get(part, "unless")));
        json_decref(secrets);
    }
    json_decref(parts);
    return routing;
}

static bool keeps_routing(const struct proposal *proposal, const struct site *earlier)
{
    json_t *wanted = describe_routing(proposal->wanted->definition);
    json_t *before = describe_routing(earlier->definition);
    bool keeps = json_equal(wanted, before);
    json_decref(before);
    json_decref(wanted);
    return keeps;
}

static const struct origin_pool *find_namesake(const struct site *site,
                                               const struct origin_pool *pool)
{
    for (size_t i = 0; pool->name && i < site->pools.count; i++)
        if (strcmp(site->pools.items[i].name, pool->name) == 0)
            return &site->pools.items[i];
    return pool->name ? NULL : &site->pool;
}

static bool keeps_origins(const struct proposal *proposal, const struct origin_pool *pool,
                          const struct site *earlier)
{
    const struct origin_pool *namesake = find_namesake(earlier, pool);
    for (size_t i = 0; namesake && i < pool->origins.count; i++)
        if (!proposal_reuses_origin(proposal, pool, &pool->origins.items[i], earlier, namesake))
            return false;
    return namesake != NULL;
}

static bool has_hidden_key(const struct origin_pool *pool, const json_t *given)
{
    if (pool->name)
        given = json_object_get(json_object_get(given, "pools"), pool->name);
    return pool->s3.secret_key &&
           strcmp(pool->s3.secret_key, field_text(json_object_get(given, "s3"), "secret_key")) != 0;
}

/* Whether the pool's hidden secrets go back to where an admin's last write sent the same ones. */
static bool is_as_approved(const struct proposal *proposal, const struct origin_pool *pool,
                           bool has_header, bool has_key)
{
    const struct site *approved = proposal->approved;
    return keeps_origins(proposal, pool, approved) &&
           (!has_key || !has_hidden_key(pool, approved->definition)) &&
           (!has_header ||
            (proposal->wanted->pools.count || approved->pools.count
                 ? keeps_routing(proposal, approved)
                 : !has_hidden_header(proposal->wanted->definition, approved->definition)));
}

bool proposal_check_secrets(const struct proposal *proposal, const json_t *given)
{
    bool has_header = has_hidden_header(proposal->wanted->definition, given);
    const struct origin_pool *pool;
    for (size_t i = 0; (pool = site_pool(proposal->wanted, i)); i++) {
        bool has_key = has_hidden_key(pool, given);
        if ((!has_header && !has_key) || keeps_origins(proposal, pool, proposal->stored) ||
            is_as_approved(proposal, pool, has_header, has_key))
            continue;
        fault_set(
            proposal->fault, FAULT_FORBIDDEN,
            "origins: a hidden %s would go to another origin; give its value again, or remove it",
            has_header ? "value in request_headers" : "secret_key");
        return proposal_blame_pool(proposal, pool);
    }
    return !has_header || !proposal->wanted->pools.count ||
           keeps_routing(proposal, proposal->stored) ||
           REFUSE(proposal->fault, FAULT_FORBIDDEN,
                  "rules: a hidden value in request_headers could go to another pool; give its "
                  "value again, or remove it");
}
