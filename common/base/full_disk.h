/* Lets SQLite open a database on a disk that has no room left. */
#pragma once

/*
 * Call it before the process opens its first database, with that one's folder. If the disk is full,
 * other programs cannot read the process's databases until it restarts.
 */
void full_disk_prepare_sqlite(const char *folder);
