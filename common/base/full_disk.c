#include "common/base/full_disk.h"

#include <sqlite3.h>

#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/units.h"

#define ROOM_FOR_LOG_INDEX (128 * KIB)

/* SQLite keeps the index of its log in a file, but with the VFS unix-excl in memory. */
void full_disk_prepare_sqlite(const char *folder)
{
    int64_t room = files_room(folder);
    if (room >= 0 && room < ROOM_FOR_LOG_INDEX &&
        sqlite3_vfs_register(sqlite3_vfs_find("unix-excl"), true) == SQLITE_OK)
        log_warning("the disk of %s is full, so writes may fail until it has room", folder);
}
