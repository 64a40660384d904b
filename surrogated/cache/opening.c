/*
 * The start. Each step runs on the disks' own threads, side by side, so that one that hangs is left
 * behind. Nothing is removed before all folders have been looked at, and no mistake was found.
 */
#include "surrogated/cache/cache_private.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "common/base/full_disk.h"
#include "common/base/log.h"

/* What is learnt of one disk. A step works on a copy, which may outlast the start. */
struct finding {
    struct disk *disk;
    bool has_failed;
    bool is_mistake; /* the failure is of the settings, and not of the disk */
    struct error error;
    dev_t device;
    ino_t inode; /* 0 if it is unknown */
    bool is_read;
    bool has_index;
    bool is_kept; /* its objects are */
};

struct step {
    struct errand errand;
    void (*take)(struct step *step);
    struct finding finding;
    struct ledger_record record;
};

struct opening {
    struct cache *cache;
    struct ledger_record of_state;
    struct ledger_record records[CACHE_MAX_DISKS];
    struct finding findings[CACHE_MAX_DISKS];
};

static void run_step(struct errand *errand)
{
    struct step *step = CONTAINER_OF(errand, struct step, errand);
    step->take(step);
}

static void destroy_step(struct errand *errand)
{
    struct step *step = CONTAINER_OF(errand, struct step, errand);
    ledger_record_free(&step->record);
    free(step);
}

static void end_step(struct opening *opening, struct step *step, size_t number)
{
    struct finding *finding = &opening->findings[number];
    if (errand_await(&step->errand)) {
        *finding = step->finding;
        if (step->record.exists) {
            opening->records[number] = step->record;
            step->record = (struct ledger_record){0};
        }
    } else if (!finding->has_failed) {
        finding->has_failed = true;
        finding->is_read = false;
        error_set(&finding->error, "%s does not answer", finding->disk->path);
    }
    errand_release(&step->errand);
}

/* On each disk in that state that has not failed. */
static void take_step(struct opening *opening, enum disk_state state,
                      void (*take)(struct step *step))
{
    struct step *steps[CACHE_MAX_DISKS] = {0};
    cache_each_disk (disk, opening->cache) {
        if (disk->state != state || opening->findings[disk->number].has_failed)
            continue;
        struct step *step = steps[disk->number] = memory_allocate(sizeof *step);
        *step = (struct step){.errand = {.run = run_step, .destroy = destroy_step},
                              .take = take,
                              .finding = opening->findings[disk->number]};
        errands_begin(disk->errands, &step->errand);
    }
    for (size_t i = 0; i < opening->cache->disk_count; i++)
        if (steps[i])
            end_step(opening, steps[i], i);
}

/* ---- Looking at the folders ---- */

static bool claim(struct finding *finding)
{
    struct disk *disk = finding->disk;
    full_disk_prepare_sqlite(disk->path);
    enum folder_claim claim = disk->cache->options.check_folder(disk->path, &finding->error)
                                  ? folder_claim(&disk->folder, disk->path, &finding->error)
                                  : FOLDER_REFUSED;
    finding->is_mistake = claim == FOLDER_REFUSED;
    struct stat status;
    if (stat(disk->path, &status) == 0 && S_ISDIR(status.st_mode)) {
        finding->device = status.st_dev;
        finding->inode = status.st_ino;
        disk->was_found = true;
    }
    return claim == FOLDER_CLAIMED;
}

static void survey(struct step *step)
{
    struct finding *finding = &step->finding;
    struct disk *disk = finding->disk;
    finding->is_read =
        claim(finding) && ledger_read(disk->path, LEDGER_OF_DISK, &step->record, &finding->error);
    finding->has_index = finding->is_read && folder_has_index(&disk->folder);
    pulse_beat();
    finding->has_failed = !finding->is_read || (cache_has_several_disks(disk->cache) &&
                                                !folder_probe(&disk->folder, &finding->error));
    if (!finding->has_failed)
        disk->old_scores = scores_read(disk->path);
}

static bool check_for_twins(const struct opening *opening, struct error *error)
{
    const struct finding *end = opening->findings + opening->cache->disk_count;
    for (const struct finding *one = opening->findings; one < end; one++)
        for (const struct finding *other = one + 1; one->inode && other < end; other++)
            if (one->device == other->device && one->inode == other->inode)
                return FAIL(error, "%s and %s are the same folder; give each folder once",
                            one->disk->path, other->disk->path);
    return true;
}

/* False after a mistake, or if no disk is left. Otherwise those that have failed are taken out. */
static bool review(const struct opening *opening, struct error *error)
{
    struct cache *cache = opening->cache;
    bool has_one = false;
    cache_each_disk (disk, cache) {
        const struct finding *finding = &opening->findings[disk->number];
        if (finding->is_mistake)
            return FAIL(error, "%s", finding->error.message);
        has_one |= !finding->has_failed;
    }
    if (!has_one && !cache_has_several_disks(cache))
        return FAIL(error, "%s", opening->findings->error.message);
    cache_each_disk (disk, cache)
        if (opening->findings[disk->number].has_failed)
            disk_take_out(disk, opening->findings[disk->number].error.message);
    return has_one || FAIL(error, "none of the %zu folders can be used", cache->disk_count);
}

/* ---- Whose objects and files count ---- */

static bool was_dropped(const struct opening *opening, size_t number)
{
    const struct ledger_record *record = &opening->records[number];
    int64_t id =
        record->exists ? record->self : ledger_id_of_path(opening->cache->disks[number].path);
    bool is_listed = ledger_lists(&opening->of_state.dropped, id);
    for (size_t i = 0; i < opening->cache->disk_count; i++)
        is_listed |= ledger_lists(&opening->records[i].dropped, id);
    return is_listed;
}

/* A folder without a record has been a lone disk, with the state in it. */
static bool has_state(const struct opening *opening, size_t number)
{
    const struct ledger_record *record = &opening->records[number];
    return opening->findings[number].is_read &&
           (record->exists ? record->keeps_state : opening->findings[number].has_index);
}

/*
 * The record that says which disks belong together: the state folder's, or that of the first disk
 * with the state, or else the first of all. A disk without a record can lead only from the front.
 */
static const struct ledger_record *choose_lead(const struct opening *opening)
{
    if (opening->of_state.exists)
        return &opening->of_state;
    const struct ledger_record *first = NULL;
    for (size_t i = 0; i < opening->cache->disk_count; i++) {
        const struct ledger_record *record = &opening->records[i];
        if (was_dropped(opening, i))
            continue;
        if (has_state(opening, i) && (record->exists || !first))
            return record;
        if (record->exists && !first)
            first = record;
    }
    return first;
}

/* Of a disk and a copy of it, only the first is kept. */
static void choose_kept(struct opening *opening)
{
    const struct ledger_record *lead = choose_lead(opening);
    for (size_t i = 0; lead && i < opening->cache->disk_count; i++) {
        const struct ledger_record *record = &opening->records[i];
        bool is_kept = record == lead ||
                       (ledger_lists(&lead->members, record->self) && !was_dropped(opening, i));
        for (size_t j = 0; j < i; j++)
            is_kept &= !opening->findings[j].is_kept || opening->records[j].self != record->self;
        opening->findings[i].is_kept = is_kept;
    }
}

/* The state on a disk that was dropped is old, but better than none. */
static const char *find_state(const struct opening *opening)
{
    const char *fallback = NULL;
    cache_each_disk (disk, opening->cache) {
        if (has_state(opening, disk->number) && opening->findings[disk->number].is_kept)
            return disk->path;
        if (has_state(opening, disk->number) && was_dropped(opening, disk->number) && !fallback &&
            !opening->of_state.exists)
            fallback = disk->path;
    }
    return fallback;
}

static bool settle_state(const struct opening *opening, struct error *error)
{
    struct cache *cache = opening->cache;
    cache_each_disk (disk, cache)
        if (!cache->options.state_folder && !cache->home &&
            !opening->findings[disk->number].has_failed)
            cache->home = disk;
    return cache->options.settle_state(cache->options.state_context, find_state(opening),
                                       cache_state_folder(cache), error);
}

/* ---- Reading the index ---- */

/* Emptying a large disk takes long, so that is left to its keeper while others have objects. */
static void put_off_emptying(struct opening *opening)
{
    struct cache *cache = opening->cache;
    bool has_kept = false;
    cache_each_disk (disk, cache)
        has_kept |= opening->findings[disk->number].is_kept && disk->state == DISK_OPENING;
    cache_each_disk (disk, cache) {
        const struct finding *finding = &opening->findings[disk->number];
        if (finding->has_failed || finding->is_kept || !finding->has_index)
            continue;
        log_warning(
            "%s was not in use in the last run and may have missed purges, so it is emptied",
            disk->path);
        pthread_mutex_lock(&cache->space_lock);
        if (has_kept && disk->state == DISK_OPENING) {
            error_set(&disk->trouble, "it is being emptied");
            errands_give_up(disk->errands); /* It has none. */
            disk->state = DISK_OUT;
        }
        pthread_mutex_unlock(&cache->space_lock);
    }
}

static void resume_policy(const struct opening *opening)
{
    cache_each_disk (disk, opening->cache)
        if (opening->findings[disk->number].is_kept &&
            !opening->findings[disk->number].has_failed) {
            policy_resume(opening->cache->policy, disk->old_scores.state);
            return;
        }
}

static void open_store(struct step *step)
{
    struct finding *finding = &step->finding;
    enum database_result result =
        disk_open_store(finding->disk, finding->has_index && !finding->is_kept, &finding->error);
    finding->has_failed = result != DATABASE_OK;
    finding->is_mistake = result == DATABASE_NEWER;
}

static void save_ledger(struct step *step)
{
    disk_save_ledger(step->finding.disk);
}

/* A lone disk that has never been anything else needs no ledger. */
static void put_to_use(struct opening *opening)
{
    struct cache *cache = opening->cache;
    if (!cache->ledger && (cache->options.state_folder || opening->records->exists))
        cache->ledger = ledger_create(1);
    cache_each_disk (disk, cache) {
        const struct finding *finding = &opening->findings[disk->number];
        if (!finding->has_failed)
            disk_put_to_use(disk, DISK_OPENING,
                            finding->is_kept ? opening->records[disk->number].self : 0);
    }
    if (!cache->ledger)
        return;
    ledger_inherit(cache->ledger, &opening->of_state);
    for (size_t i = 0; i < cache->disk_count; i++) {
        ledger_inherit(cache->ledger, &opening->records[i]);
        /* So that the loss of the purges' file is seen, whatever marks the objects have. */
        if (opening->findings[i].is_kept && opening->records[i].has_purged)
            bans_raise_mark(cache->bans, 1);
    }
    take_step(opening, DISK_IN_USE, save_ledger);
}

static bool open_disks(struct opening *opening, struct error *error)
{
    take_step(opening, DISK_OPENING, survey);
    if (!check_for_twins(opening, error) || !review(opening, error)) {
        error_prefix(error, "--cache-dir");
        return false;
    }
    choose_kept(opening);
    if (!settle_state(opening, error))
        return false;
    put_off_emptying(opening);
    resume_policy(opening);
    take_step(opening, DISK_OPENING, open_store);
    if (!review(opening, error)) {
        error_prefix(error, "--cache-dir");
        return false;
    }
    put_to_use(opening);
    return true;
}

/*
 * The state folder may have been a cache folder before. It misses this run's removals, and nothing
 * would show that if it became the only one again. One that is among the disks cannot be claimed.
 */
static bool discard_former_cache(const char *path, struct error *error)
{
    struct folder folder;
    if (!folder_holds_cache(path) || folder_claim(&folder, path, error) != FOLDER_CLAIMED)
        return true;
    bool is_discarded = store_discard(&folder, error);
    folder_release(&folder);
    if (is_discarded)
        log_warning("%s is no cache directory any more, so its objects are dropped; delete "
                    "%s/bodies to free their room",
                    path, path);
    return is_discarded;
}

bool opening_run(struct cache *cache, struct error *error)
{
    struct opening *opening = memory_zeroed(1, sizeof *opening);
    opening->cache = cache;
    cache_each_disk (disk, cache)
        opening->findings[disk->number].disk = disk;
    const char *state_folder = cache->options.state_folder;
    bool is_open =
        (!state_folder || ledger_read(state_folder, LEDGER_OF_STATE, &opening->of_state, error)) &&
        open_disks(opening, error) && (!state_folder || discard_former_cache(state_folder, error));
    if (is_open && state_folder)
        syncing_save_ledger(cache);
    ledger_record_free(&opening->of_state);
    for (size_t i = 0; i < cache->disk_count; i++)
        ledger_record_free(&opening->records[i]);
    free(opening);
    return is_open;
}
