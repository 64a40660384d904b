#include "controller/core/caller.h"

#include "common/base/memory.h"

static const struct {
    enum role role;
    const char *name;
} roles[] = {
    {ROLE_ADMIN, "admin"}, {ROLE_READ, "read"},           {ROLE_PURGE, "purge"},
    {ROLE_JOIN, "join"},   {ROLE_SURROGATE, "surrogate"}, {ROLE_ANYONE, "anyone"},
    {ROLE_EDIT, "edit"},
};

const char *role_name(enum role role)
{
    for (size_t i = 0; i < COUNT_OF(roles); i++)
        if (roles[i].role == role)
            return roles[i].name;
    return "nobody";
}

enum role role_named(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(roles); i++)
        if (strcmp(roles[i].name, name) == 0)
            return roles[i].role;
    return 0;
}

const char *caller_tenant(const struct caller *caller)
{
    return caller->sites ? caller->token : NULL;
}

bool caller_reaches(const struct caller *caller, const char *site)
{
    if (caller->role == ROLE_PURGE)
        return strcmp(caller->site, site) == 0;
    return !caller->sites || json_object_get(caller->sites, site);
}

int64_t caller_site_since(const struct caller *caller, const char *site)
{
    return json_integer_value(json_object_get(caller->sites, site));
}
