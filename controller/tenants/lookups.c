#include "controller/tenants/lookups.h"

#include <netdb.h>

#include "common/base/address.h"

const json_t *lookups_find(struct lookups *lookups, const char *name)
{
    if (!lookups->by_name)
        lookups->by_name = json_object();
    const json_t *addresses = json_object_get(lookups->by_name, name);
    if (!addresses)
        json_object_set_new(lookups->by_name, name, json_null());
    return json_is_array(addresses) ? addresses : NULL;
}

size_t lookups_count(const struct lookups *lookups)
{
    return json_object_size(lookups->by_name);
}

bool lookups_are_due(const struct lookups *lookups)
{
    const char *name;
    json_t *addresses;
    json_object_foreach (lookups->by_name, name, addresses)
        if (json_is_null(addresses))
            return true;
    return false;
}

static json_t *resolve(const char *name)
{
    json_t *addresses = json_array();
    struct addrinfo *found = NULL;
    if (getaddrinfo(name, NULL, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found) != 0)
        return addresses;
    for (const struct addrinfo *one = found; one; one = one->ai_next) {
        struct address address = {.length = one->ai_addrlen};
        memcpy(&address.v6, one->ai_addr, one->ai_addrlen);
        json_array_append_new(addresses, json_string(address_format_host(&address).text));
    }
    freeaddrinfo(found);
    return addresses;
}

void lookups_run(struct lookups *lookups)
{
    const char *name;
    json_t *addresses;
    json_object_foreach (lookups->by_name, name, addresses)
        if (json_is_null(addresses))
            json_object_set_new(lookups->by_name, name, resolve(name));
}

void lookups_free(struct lookups *lookups)
{
    json_decref(lookups->by_name);
}
