#include "surrogated/body/body_file.h"

#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/log.h"
#include "common/base/memory.h"

struct body_files {
    struct errands *disk;
    pthread_mutex_t lock; /* no other is taken under it */
    struct table open;
    _Atomic int64_t lingering;
};

struct body_files *body_files_create(struct errands *disk)
{
    struct body_files *files = memory_zeroed(1, sizeof *files);
    files->disk = disk;
    pthread_mutex_init(&files->lock, NULL);
    return files;
}

void body_files_free(struct body_files *files)
{
    assert(files->open.count == 0 && files->lingering == 0);
    table_free(&files->open, NULL);
    pthread_mutex_destroy(&files->lock);
    free(files);
}

struct errands *body_files_disk(const struct body_files *files)
{
    return files->disk;
}

int64_t body_files_lingering(const struct body_files *files)
{
    return files->lingering;
}

static struct body_file *file_of(struct table_link *link)
{
    return CONTAINER_OF(link, struct body_file, link);
}

/* With the lock held. However often a body's file is open, it counts once. */
static int64_t counted_for(const struct body_files *files, uint64_t id)
{
    for (struct table_link *link = table_find(&files->open, id); link; link = table_find_next(link))
        if (file_of(link)->removed_size)
            return file_of(link)->removed_size;
    return 0;
}

void body_files_note_removed(struct body_files *files, int64_t id, int64_t size)
{
    pthread_mutex_lock(&files->lock);
    int64_t before = counted_for(files, (uint64_t)id);
    for (struct table_link *link = table_find(&files->open, (uint64_t)id); link;
         link = table_find_next(link))
        file_of(link)->removed_size = size;
    files->lingering += counted_for(files, (uint64_t)id) - before;
    pthread_mutex_unlock(&files->lock);
}

/* With the lock held. False if it did not count. */
static bool stop_counting(struct body_file *file)
{
    int64_t size = atomic_exchange(&file->removed_size, 0);
    if (size)
        file->owner->lingering -= size - counted_for(file->owner, file->link.hash);
    return size > 0;
}

/* On a disk thread: the last close of a removed file frees its blocks. */
static void close_file(struct job *job)
{
    struct body_file *file = CONTAINER_OF(job, struct body_file, closing);
    close(file->fd);
    free(file);
}

static void empty_file(struct job *job)
{
    struct body_file *file = CONTAINER_OF(job, struct body_file, emptying);
    if (ftruncate(file->fd, 0) != 0)
        log_recurring("cannot empty the file of a body that is no longer stored");
    body_file_release(file);
}

struct body_file *body_file_adopt(struct body_files *files, int64_t id, int fd)
{
    struct body_file *file = memory_allocate(sizeof *file);
    *file = (struct body_file){
        .owner = files, .closing.run = close_file, .emptying.run = empty_file, .fd = fd};
    pthread_mutex_lock(&files->lock);
    table_insert(&files->open, &file->link, (uint64_t)id);
    pthread_mutex_unlock(&files->lock);
    return file;
}

void body_file_release(struct body_file *file)
{
    if (!file || !references_drop(&file->references))
        return;
    struct body_files *files = file->owner;
    pthread_mutex_lock(&files->lock);
    stop_counting(file);
    table_remove(&files->open, &file->link);
    pthread_mutex_unlock(&files->lock);
    pool_submit(errands_pool(files->disk), &file->closing);
}

void body_file_empty(struct body_file *file)
{
    pthread_mutex_lock(&file->owner->lock);
    bool has_counted = stop_counting(file);
    pthread_mutex_unlock(&file->owner->lock);
    if (!has_counted)
        return;
    references_add(&file->references);
    pool_submit(errands_pool(file->owner->disk), &file->emptying);
}
