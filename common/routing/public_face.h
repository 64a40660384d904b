/* Where clients find a surrogate: the "public" object of its entry in the roster. */
#pragma once

#include <jansson.h>

#include "common/base/address.h"

enum {
    PUBLIC_MAX_ADDRESSES = 8
};

struct location {
    double latitude; /* in degrees */
    double longitude;
};

struct public_face {
    struct address addresses[PUBLIC_MAX_ADDRESSES]; /* all different, and without ports */
    size_t address_count;
    int port; /* 0: none */
    int tls_port;
    int quic_port;
    bool is_located;
    struct location location;
};

/*
 * Reads {"addresses": [IP...], "port": N, "tls_port": N, "quic_port": N, "latitude": X,
 * "longitude": Y}. The object and each field may be absent or null, and other keys are ignored. On
 * failure `face` is empty, and the message starts with the field at fault.
 */
bool public_face_read(struct public_face *face, const json_t *object, struct error *error);

bool public_face_has_family(const struct public_face *face, int family);
bool location_is_valid(struct location location);
