#include "surrogated/public.h"

#include <stdlib.h>

#include "common/routing/public_face.h"

bool public_check_address(const char *text, struct error *error)
{
    struct address address;
    return (address_parse_host(span_of(text), &address) && !address_is_wildcard(&address)) ||
           FAIL(error, "\"%s\" is not one IP address, with no port", text);
}

static bool parse_location(const char *text, struct location *location)
{
    char *end;
    location->latitude = strtod(text, &end);
    const char *comma = end + strspn(end, " ");
    if (end == text || *comma != ',')
        return false;
    location->longitude = strtod(comma + 1, &end);
    return end != comma + 1 && *end == '\0' && location_is_valid(*location);
}

bool public_check_location(const char *text, struct error *error)
{
    return parse_location(text, &(struct location){0}) ||
           FAIL(error, "\"%s\" is not a latitude and a longitude in degrees, such as 48.86,2.35",
                text);
}

static bool find_specific(const struct address_list *list, struct address *address)
{
    for (size_t i = 0; i < list->count; i++) {
        *address = list->items[i];
        if (!address_is_wildcard(address))
            return true;
    }
    return false;
}

/* The port for peers is on loopback by default, which says nothing of where clients are to go. */
static bool imply_address(const struct settings *settings, struct address *address)
{
    if (find_specific(&settings->listen, address) || find_specific(&settings->listen_tls, address))
        return true;
    *address = settings->peer_listen;
    return (!settings->peer_advertise ||
            address_parse(settings->peer_advertise, address, &(struct error){0})) &&
           !address_is_loopback(address);
}

static void set_port(json_t *public, const char *field, int64_t given, int bound)
{
    if (given || bound)
        json_object_set_new(public, field, json_integer(given ? given : bound));
}

json_t *public_describe(const struct settings *settings, int port,
                        const struct runtime_config *config)
{
    json_t *addresses = json_array();
    struct address address;
    for (size_t i = 0; i < settings->public_addresses.count; i++)
        json_array_append_new(addresses, json_string(settings->public_addresses.items[i]));
    if (!settings->public_addresses.count && imply_address(settings, &address))
        json_array_append_new(addresses, json_string(address_format_host(&address).text));
    json_t *public = json_pack("{so}", "addresses", addresses);
    set_port(public, "port", settings->public_port, port);
    set_port(public, "tls_port", settings->public_tls_port, config->tls_port);
    if (config->quic_mirrors_tls)
        set_port(public, "quic_port", settings->public_tls_port, config->tls_port);
    else
        set_port(public, "quic_port", 0, config->quic_port);
    struct location location;
    if (settings->location && parse_location(settings->location, &location))
        json_object_update_new(public, json_pack("{sf sf}", "latitude", location.latitude,
                                                 "longitude", location.longitude));
    return public;
}
