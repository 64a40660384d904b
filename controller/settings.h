/* The controller's settings. */
#pragma once

#include "common/config/settings.h"
#include "controller/api/server/server.h"

struct settings {
    struct server_settings server;
    char *database; /* a libpq URI; NULL for SQLite */
    struct server_url advertise;
    char *restore;
    bool recover_ca;
    struct fleet_settings fleet;
};

extern const struct settings_program controller_program;

void controller_settings_free(struct settings *settings);
