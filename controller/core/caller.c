#include "controller/core/caller.h"

#include "common/base/memory.h"

static const struct {
    enum role role;
    const char *name;
} roles[] = {
    {ROLE_ADMIN, "admin"}, {ROLE_READ, "read"},           {ROLE_PURGE, "purge"},
    {ROLE_JOIN, "join"},   {ROLE_SURROGATE, "surrogate"}, {ROLE_ANYONE, "anyone"},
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
