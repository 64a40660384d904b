#include "controller/ctl/offline/site_folder.h"

#include <curl/curl.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "common/base/files.h"
#include "common/base/memory.h"

enum {
    BLOCK_WORDS = 8192
};

static bool make_empty(const char *folder, struct error *error)
{
    DIR *listing = mkdir(folder, 0777) == 0 || errno == EEXIST ? opendir(folder) : NULL;
    if (!listing)
        return FAIL(error, "cannot make %s: %s", folder, strerror(errno));
    size_t entries = 0;
    while (readdir(listing))
        entries++;
    closedir(listing);
    return entries <= 2 || FAIL(error, "%s is not empty; name a new folder", folder);
}

static bool fill(int fd, uint64_t key, int64_t size)
{
    uint64_t block[BLOCK_WORDS];
    for (int64_t offset = 0; offset < size; offset += (int64_t)sizeof block) {
        size_t length = (size_t)MIN(size - offset, (int64_t)sizeof block);
        for (size_t i = 0; i * sizeof *block < length; i++)
            block[i] = key = XXH3_64bits(&key, sizeof key);
        if (!files_write_at(fd, block, length, offset))
            return false;
    }
    return true;
}

static bool write_object(const char *folder, const struct inventory *inventory, size_t object,
                         struct error *error)
{
    char *path = memory_format("%s%s", folder, inventory_label(inventory, object));
    char *slash = strrchr(path, '/');
    *slash = '\0';
    mkdir(path, 0777);
    *slash = '/';
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    bool written = (fd >= 0 && fill(fd, inventory->names.items[object].hash,
                                    inventory->objects[object].size)) ||
                   FAIL(error, "cannot write %s: %s", path, strerror(errno));
    if (fd >= 0)
        close(fd);
    free(path);
    return written;
}

bool site_folder_write(const char *folder, const struct inventory *inventory, struct error *error)
{
    bool fine = make_empty(folder, error);
    for (size_t i = 0; fine && i < inventory->names.count; i++)
        fine = write_object(folder, inventory, i, error);
    return fine;
}

static bool hash_file(const char *path, uint64_t *hash, struct error *error)
{
    struct stat status;
    if (stat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return FAIL(error, "%s is not a plain file", path);
    FILE *file = fopen(path, "re");
    if (!file)
        return FAIL(error, "cannot read %s: %s", path, strerror(errno));
    XXH3_state_t *state = XXH3_createState();
    XXH3_64bits_reset(state);
    uint64_t block[BLOCK_WORDS];
    for (size_t length; (length = fread(block, 1, sizeof block, file));)
        XXH3_64bits_update(state, block, length);
    *hash = XXH3_64bits_digest(state);
    XXH3_freeState(state);
    bool is_read = !ferror(file) || FAIL(error, "cannot read %s: %s", path, strerror(errno));
    fclose(file);
    return is_read;
}

bool site_folder_hash(const char *folder, const char *target, uint64_t *hash, struct error *error)
{
    size_t length = strcspn(target, "?");
    char *name = curl_easy_unescape(NULL, target, (int)length, NULL);
    char *path =
        memory_format("%s%s%s", folder, name, target[length - 1] == '/' ? "index.html" : "");
    bool hashed = strstr(name, "/../") ? FAIL(error, "\"%.200s\" leads out of %s", target, folder)
                                       : hash_file(path, hash, error);
    free(path);
    curl_free(name);
    return hashed;
}
