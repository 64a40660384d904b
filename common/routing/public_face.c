#include "common/routing/public_face.h"

#include <math.h>

static const json_t *given(const json_t *object, const char *key)
{
    const json_t *value = json_object_get(object, key);
    return json_is_null(value) ? NULL : value;
}

static void add_address(struct public_face *face, const struct address *address)
{
    for (size_t i = 0; i < face->address_count; i++)
        if (address_equal(&face->addresses[i], address))
            return;
    face->addresses[face->address_count++] = *address;
}

static bool read_addresses(struct public_face *face, const json_t *list, struct error *error)
{
    if (list && (!json_is_array(list) || json_array_size(list) > PUBLIC_MAX_ADDRESSES))
        return FAIL(error, "addresses: must be a list of up to %d", PUBLIC_MAX_ADDRESSES);
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *item = json_array_get(list, i);
        struct span text = {json_string_value(item), json_string_length(item)};
        struct address address;
        if (!address_parse_host(text, &address) || address_is_wildcard(&address))
            return FAIL(error, "addresses[%zu]: must be one host's IP address", i);
        add_address(face, &address);
    }
    return true;
}

static bool read_port(const json_t *object, const char *key, int *port, struct error *error)
{
    const json_t *value = given(object, key);
    json_int_t number = json_integer_value(value);
    if (value && (!json_is_integer(value) || number < 0 || number > UINT16_MAX))
        return FAIL(error, "%s: must be a number up to %d", key, UINT16_MAX);
    *port = (int)number;
    return true;
}

static bool read_location(struct public_face *face, const json_t *object, struct error *error)
{
    const json_t *latitude = given(object, "latitude");
    const json_t *longitude = given(object, "longitude");
    if (!latitude && !longitude)
        return true;
    face->location = (struct location){json_number_value(latitude), json_number_value(longitude)};
    face->is_located =
        json_is_number(latitude) && json_is_number(longitude) && location_is_valid(face->location);
    return face->is_located ||
           FAIL(error, "latitude, longitude: give both, from -90 to 90 and from -180 to 180");
}

bool public_face_read(struct public_face *face, const json_t *object, struct error *error)
{
    *face = (struct public_face){0};
    if (object && !json_is_null(object) && !json_is_object(object))
        return FAIL(error, "must be an object");
    bool valid = read_addresses(face, given(object, "addresses"), error) &&
                 read_port(object, "port", &face->port, error) &&
                 read_port(object, "tls_port", &face->tls_port, error) &&
                 read_port(object, "quic_port", &face->quic_port, error) &&
                 read_location(face, object, error);
    if (!valid)
        *face = (struct public_face){0};
    return valid;
}

bool public_face_has_family(const struct public_face *face, int family)
{
    for (size_t i = 0; i < face->address_count; i++)
        if (face->addresses[i].any.sa_family == family)
            return true;
    return false;
}

bool location_is_valid(struct location location)
{
    return fabs(location.latitude) <= 90 && fabs(location.longitude) <= 180;
}
