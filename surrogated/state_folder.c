#include "surrogated/state_folder.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "surrogated/agent/agent.h"
#include "surrogated/agent/saved.h"
#include "surrogated/agent/state_file.h"
#include "surrogated/runtime/thread.h"

/* The lock is on a file, since the folder may be a cache folder too, which has a lock of its own.
 */
#define LOCK_FILE "surrogate-state"

/* The agent's last report may take 2 s of this. */
#define STOP_PATIENCE (3 * SECOND)

/* A cache folder may hold files of others, so the state's are named. */
static const char *const state_files[] = {"accounts.*", "clock.*",    "fleet.*",
                                          "identity.*", "manifest.*", "outbox.*",
                                          "purges.*",   "quic.key",   NULL};
static const char *const all_files[] = {"[!.]*", NULL};

static int lock(const char *folder, struct error *error)
{
    char *path = memory_format("%s/" LOCK_FILE, folder);
    int fd = open(path, O_RDONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    free(path);
    if (fd >= 0 && flock(fd, LOCK_EX | LOCK_NB) == 0)
        return fd;
    if (errno == EWOULDBLOCK)
        error_set(error, "%s is in use by another process; give each its own folder", folder);
    else
        error_set(error, "cannot write in %s: %s", folder, strerror(errno));
    if (fd >= 0)
        close(fd);
    return -1;
}

/* It is claimed for a moment, which fails if it is another process's cache folder. */
int state_folder_claim(const char *path, struct error *error)
{
    int folder = saved_check_formats(path, error) ? files_claim_folder(path, error) : -1;
    if (folder < 0)
        return -1;
    close(folder);
    return lock(path, error);
}

bool state_folder_has_identity(const char *path)
{
    char *identity = memory_format("%s/" AGENT_IDENTITY_FILE, path);
    bool is_there = access(identity, F_OK) == 0;
    free(identity);
    return is_there;
}

/* ---- Moving ---- */

static bool is_wanted(const char *name, const char *const *patterns)
{
    while (*patterns && fnmatch(*patterns, name, 0) != 0)
        patterns++;
    return *patterns && fnmatch("*.new", name, 0) != 0;
}

/* A folder that is not there has none. */
static bool list_files(const char *folder, const char *const *patterns, struct words *names,
                       struct error *error)
{
    DIR *listing = opendir(folder);
    if (!listing)
        return errno == ENOENT || FAIL(error, "cannot read %s: %s", folder, strerror(errno));
    for (const struct dirent *file; (errno = 0, file = readdir(listing));)
        if (is_wanted(file->d_name, patterns))
            words_add(names, file->d_name);
    bool is_whole = !errno || FAIL(error, "cannot read %s: %s", folder, strerror(errno));
    closedir(listing);
    return is_whole;
}

static bool copy_file(const char *from, const char *to, const char *name, struct error *error)
{
    char *source = memory_format("%s/%s", from, name);
    char *target = memory_format("%s/%s", to, name);
    struct buffer contents = {0};
    bool is_copied = files_read(source, GIB, &contents, error) &&
                     files_replace(target, buffer_span(&contents), error);
    buffer_free(&contents);
    free(target);
    free(source);
    return is_copied;
}

static bool copy_files(const char *from, const char *to, const struct words *names,
                       struct error *error)
{
    if (names->count && mkdir(to, 0700) != 0 && errno != EEXIST)
        return FAIL(error, "cannot make %s: %s", to, strerror(errno));
    for (size_t i = 0; i < names->count; i++)
        if (!copy_file(from, to, names->items[i], error))
            return false;
    return true;
}

static void remove_files(const char *folder, const struct words *names)
{
    for (size_t i = 0; i < names->count; i++) {
        char *path = memory_format("%s/%s", folder, names->items[i]);
        if (unlink(path) != 0)
            log_warning("cannot remove %s, which is no longer used: %s", path, strerror(errno));
        free(path);
    }
}

/* One that is left from an earlier run would pass for later than the journal that has arrived. */
static void remove_older_state(const char *folder, const struct words *arrived)
{
    char *path = memory_format("%s/" STATE_FILE, folder);
    if (words_contain(arrived, STATE_JOURNAL) && !words_contain(arrived, STATE_FILE))
        unlink(path);
    free(path);
}

static bool are_the_same(const char *one, const char *other)
{
    struct stat a;
    struct stat b;
    return strcmp(one, other) == 0 || (stat(one, &a) == 0 && stat(other, &b) == 0 &&
                                       a.st_dev == b.st_dev && a.st_ino == b.st_ino);
}

bool state_folder_move(const char *from, const char *to, struct error *error)
{
    if (are_the_same(from, to))
        return true;
    char *acme_from = memory_format("%s/acme", from);
    char *acme_to = memory_format("%s/acme", to);
    struct words names = {0};
    struct words acme_names = {0};
    bool is_copied = list_files(from, state_files, &names, error) &&
                     list_files(acme_from, all_files, &acme_names, error) &&
                     copy_files(acme_from, acme_to, &acme_names, error) &&
                     copy_files(from, to, &names, error) &&
                     (files_sync(to) || FAIL(error, "cannot flush %s: %s", to, strerror(errno)));
    if (is_copied && names.count + acme_names.count) {
        remove_older_state(to, &names);
        remove_files(acme_from, &acme_names);
        rmdir(acme_from);
        remove_files(from, &names);
        files_sync(from);
        log_info("moved the surrogate's own files from %s to %s", from, to);
    }
    words_free(&acme_names);
    words_free(&names);
    free(acme_to);
    free(acme_from);
    return is_copied;
}

/* ---- Stopping ---- */

struct stop_guard {
    struct cache *cache;
    pthread_t thread;
    atomic_bool is_over;
};

static void *guard_stop(void *argument)
{
    struct stop_guard *guard = argument;
    int64_t deadline = clock_steady() + STOP_PATIENCE;
    for (; !guard->is_over; usleep(10 * MILLISECOND)) {
        if (clock_steady() < deadline || !cache_has_lost_state_folder(guard->cache))
            continue;
        cache_sync(guard->cache, NULL, 0);
        log_warning("stopping without saving the state, since the disk of %s does not answer",
                    cache_state_folder(guard->cache));
        _Exit(EXIT_SUCCESS);
    }
    return NULL;
}

struct stop_guard *state_folder_guard_stop(struct cache *cache)
{
    if (!cache || cache_disk_count(cache) == 1)
        return NULL;
    struct stop_guard *guard = memory_zeroed(1, sizeof *guard);
    guard->cache = cache;
    guard->thread = thread_start("stop", guard_stop, guard);
    return guard;
}

void state_folder_end_guard(struct stop_guard *guard)
{
    if (!guard)
        return;
    guard->is_over = true;
    pthread_join(guard->thread, NULL);
    free(guard);
}
