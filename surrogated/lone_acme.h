/* ACME for a surrogate that stands alone. Its state is in the folder "acme" of the state folder. */
#pragma once

#include "surrogated/serve/service.h"
#include "surrogated/settings.h"

struct lone_acme;

/* Blocks. Puts the saved certificates and challenges in force, and sets the service's board. */
struct lone_acme *lone_acme_open(struct service *service, const struct settings *settings,
                                 struct error *error);

/* Once the ports serve, since it may order at once. A reload also ends the hosts' back-off. */
void lone_acme_apply(struct lone_acme *acme, const struct settings *settings);

/* Takes NULL. */
void lone_acme_close(struct lone_acme *acme);
