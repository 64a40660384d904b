/* The functions that the queries use and that SQLite lacks. */
#pragma once

#include <sqlite3.h>
#include <stdbool.h>

bool functions_add(sqlite3 *database);
