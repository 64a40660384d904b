/*
 * What the state folder says of where the fleet is kept. It keeps a forgotten or mistyped
 * --database from starting an empty fleet, or an outdated one.
 */
#pragma once

#include "common/base/error.h"

#define STATE_FILE "controller.db"

bool state_folder_admits_sqlite(const char *folder, struct error *error);
bool state_folder_admits_empty_postgres(const char *folder, struct error *error);

/* Notes which of the two has the fleet from now on. */
bool state_folder_note_postgres(const char *folder, struct error *error);
bool state_folder_note_sqlite(const char *folder, struct error *error);
