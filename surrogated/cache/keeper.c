/*
 * The thread that looks after one of several disks. It probes the disk, keeps its record of the
 * ledger, brings it back once it has recovered, and closes it. Nobody waits for it if it is stuck.
 */
#include "surrogated/cache/cache_private.h"

#include <errno.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "surrogated/runtime/thread.h"

#define TICK (50 * MILLISECOND)
#define PROBE_INTERVAL SECOND
#define PROBE_PAUSE (50 * MILLISECOND) /* between those that decide together */

/* Each time a disk fails again soon, it waits twice as long for its next chance. */
#define SHORTEST_ABSENCE SECOND
#define LONGEST_ABSENCE MINUTE
#define PROBATION (5 * MINUTE)

/* What a disk that is out may take to close. */
#define LAST_CHANCE (500 * MILLISECOND)

enum {
    PROBES_IN_A_ROW = 3
};

struct keeper {
    struct disk *disk;
    bool knows_it_is_out;
    int64_t next_check;
    int64_t absence;
    int64_t returned;
};

void keeper_examine(struct disk *disk)
{
    struct error error;
    for (int i = 0; i < PROBES_IN_A_ROW; i++) {
        pulse_beat();
        int64_t start = clock_steady();
        bool is_sound = folder_probe(&disk->folder, &error);
        disk->probe_time = clock_steady() - start;
        if (is_sound)
            return;
        usleep(PROBE_PAUSE);
    }
    disk_take_out(disk, error.message);
}

/* ---- Bringing it back ---- */

static bool passes_probes(struct disk *disk, struct error *error)
{
    for (int i = 0; i < PROBES_IN_A_ROW; i++) {
        int64_t start = clock_steady();
        if (!folder_probe(&disk->folder, error))
            return false;
        if (clock_steady() - start > disk->cache->options.disk_timeout / 2)
            return FAIL(error, "it is too slow");
    }
    disk->probe_time = 0;
    return true;
}

/* A folder that has gone was probably unmounted. A new one would fill the disk below it. */
static bool reopen(struct disk *disk, struct error *error)
{
    if (disk->was_found && access(disk->path, F_OK) != 0)
        return FAIL(error, "cannot find the folder: %s", strerror(errno));
    if (!disk->cache->options.check_folder(disk->path, error) ||
        folder_claim(&disk->folder, disk->path, error) != FOLDER_CLAIMED)
        return false;
    disk->was_found = true;
    return passes_probes(disk, error) && disk_open_store(disk, true, error) == DATABASE_OK;
}

static void try_again(struct keeper *keeper)
{
    struct disk *disk = keeper->disk;
    struct error error;
    disk_close(disk);
    bool is_open = reopen(disk, &error);
    if (!is_open)
        disk_close(disk); /* so that it can be unmounted */
    pulse_rest();
    if (!is_open) {
        pthread_mutex_lock(&disk->cache->space_lock);
        disk->trouble = error;
        pthread_mutex_unlock(&disk->cache->space_lock);
    } else if (!disk->cache->is_closing) {
        disk_put_to_use(disk, DISK_OUT, 0);
        fitting_follow_disks(disk->cache);
        keeper->knows_it_is_out = false;
        keeper->returned = clock_steady();
        log_info("the disk of %s is in use again, and starts empty", disk->path);
    }
}

static void note_absence(struct keeper *keeper, int64_t now)
{
    bool has_relapsed = keeper->returned && now - keeper->returned < PROBATION;
    keeper->absence = has_relapsed ? MIN(2 * keeper->absence, LONGEST_ABSENCE) : SHORTEST_ABSENCE;
    keeper->next_check = now + keeper->absence;
    keeper->knows_it_is_out = true;
}

/* ---- The thread ---- */

static void take_turn(struct keeper *keeper)
{
    struct disk *disk = keeper->disk;
    int64_t now = clock_steady();
    enum disk_state state = disk->state;
    if (state == DISK_OUT && !keeper->knows_it_is_out)
        note_absence(keeper, now);
    if (state == DISK_IN_USE && disk->is_behind)
        disk_catch_up(disk);
    bool is_due = now >= keeper->next_check;
    if (state == DISK_IN_USE &&
        (is_due || disk->tried_ledger < ledger_version(disk->cache->ledger)))
        disk_save_ledger(disk);
    if (state == DISK_IN_USE && is_due)
        keeper_examine(disk);
    else if (state == DISK_OUT && is_due)
        try_again(keeper);
    if (is_due)
        keeper->next_check = clock_steady() + PROBE_INTERVAL;
    pulse_rest();
}

/* A disk that is out at the start without having failed only needs to be emptied. */
static void *keep(void *argument)
{
    struct disk *disk = argument;
    struct keeper keeper = {
        .disk = disk, .knows_it_is_out = disk->state == DISK_OUT, .absence = SHORTEST_ABSENCE};
    pulse_take(&disk->keeping);
    for (; !disk->cache->is_closing; usleep(TICK))
        take_turn(&keeper);
    disk_close(disk);
    pulse_take(NULL);
    disk->is_closed = true;
    return NULL;
}

void keeper_start(struct disk *disk)
{
    disk->keeper = thread_start("keeper", keep, disk);
}

bool keeper_await_end(struct disk *disk)
{
    int64_t last_in_use = clock_steady();
    for (; !disk->is_closed && clock_steady() - last_in_use < LAST_CHANCE; usleep(MILLISECOND))
        if (!disk_was_taken_out(disk))
            last_in_use = clock_steady();
    bool has_ended = disk->is_closed;
    if (has_ended)
        pthread_join(disk->keeper, NULL);
    else
        pthread_detach(disk->keeper);
    return has_ended;
}
