#include "controller/db/state_folder.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/memory.h"

#define MARK "on-postgresql"

static bool has(const char *folder, const char *name)
{
    char *path = memory_format("%s/%s", folder, name);
    bool found = access(path, F_OK) == 0;
    free(path);
    return found;
}

bool state_folder_admits_sqlite(const char *folder, struct error *error)
{
    return !has(folder, MARK) ||
           FAIL(error,
                "this controller's fleet is in PostgreSQL; give --database, or move the fleet here "
                "with --restore, or delete %s/" MARK " to start without it",
                folder);
}

bool state_folder_admits_empty_postgres(const char *folder, struct error *error)
{
    if (has(folder, MARK))
        return FAIL(error,
                    "the database is empty, but this controller has had a fleet in PostgreSQL; "
                    "check --database, or install a backup with --restore, or delete %s/" MARK
                    " to start empty",
                    folder);
    return !has(folder, STATE_FILE) ||
           FAIL(error,
                "the database is empty, and %s/" STATE_FILE
                " has a fleet; to move the fleet, start "
                "without --database, run \"surrogatectl backup FILE\", and install that with "
                "--restore FILE --database URL; to start empty, move " STATE_FILE " away",
                folder);
}

bool state_folder_note_postgres(const char *folder, struct error *error)
{
    char *path = memory_format("%s/" MARK, folder);
    bool noted =
        has(folder, MARK) ||
        files_replace(path, SPAN("The fleet is in the database that --database names.\n"), error);
    free(path);
    return noted;
}

bool state_folder_note_sqlite(const char *folder, struct error *error)
{
    char *path = memory_format("%s/" MARK, folder);
    bool noted = unlink(path) == 0 || errno == ENOENT ||
                 FAIL(error, "cannot delete %s: %s", path, strerror(errno));
    free(path);
    return noted;
}
