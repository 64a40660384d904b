/*
 * The certificate that the controller shows, which follows the fleet's authority. GnuTLS gives its
 * callback no context, so a process has only one.
 */
#pragma once

#include <gnutls/abstract.h>

#include "common/base/words.h"
#include "controller/core/fleet.h"

/* Takes over `names`. Call own_certificate_close either way, once no handshake runs. */
bool own_certificate_open(struct fleet *fleet, struct words names, struct error *error);
void own_certificate_close(void);

gnutls_certificate_retrieve_function2 own_certificate_choose;
