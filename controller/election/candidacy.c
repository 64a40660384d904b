#include "controller/election/candidacy.h"

#include <errno.h>
#include <limits.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <systemd/sd-id128.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/memory.h"
#include "common/protocol/fleet.h"
#include "common/protocol/secret.h"

#define ID_FILE "controller.id"

enum {
    LONGEST_HOST = 32,
    LONGEST_ID = 48 /* A token is named after it. */
};

static bool write_id(const char *path, struct error *error)
{
    char host[HOST_NAME_MAX + 1] = "";
    gethostname(host, sizeof host - 1);
    host[strcspn(host, ".")] = host[LONGEST_HOST] = '\0';
    char *random = secret_generate(3);
    char *line = memory_format("%s-%s\n", fleet_check_name(host, error) ? host : "host", random);
    bool written = files_replace(path, span_of(line), error);
    free(line);
    free(random);
    return written;
}

static char *read_id(const char *path, struct error *error)
{
    struct buffer text = {0};
    if (!files_read(path, KIB, &text, error)) {
        buffer_free(&text);
        return NULL;
    }
    char *id = memory_copy_text(buffer_span(&text).data);
    buffer_free(&text);
    id[strcspn(id, "\r\n")] = '\0';
    if (strlen(id) <= LONGEST_ID && fleet_check_name(id, error))
        return id;
    error_set(error, "%s is damaged; delete it to get a new one", path);
    free(id);
    return NULL;
}

/*
 * One process at a time can claim a folder on a running kernel. So whoever finds its own seat in
 * the database knows that the holder has ended. A copy of the folder is another seat.
 */
static char *name_seat(const char *state_dir)
{
    sd_id128_t boot;
    struct stat folder;
    if (sd_id128_get_boot(&boot) < 0 || stat(state_dir, &folder) != 0)
        return secret_generate(16);
    char text[SD_ID128_STRING_MAX];
    return memory_format("%s-%jx-%jx", sd_id128_to_string(boot, text), (uintmax_t)folder.st_dev,
                         (uintmax_t)folder.st_ino);
}

bool candidacy_read(struct candidate *candidate, const char *state_dir, const char *url,
                    struct error *error)
{
    char *path = memory_format("%s/" ID_FILE, state_dir);
    bool is_there = access(path, F_OK) == 0 || errno != ENOENT || write_id(path, error);
    char *id = is_there ? read_id(path, error) : NULL;
    free(path);
    if (id)
        *candidate = (struct candidate){id, name_seat(state_dir), memory_copy_text(url)};
    return id != NULL;
}

void candidacy_free(struct candidate *candidate)
{
    free(candidate->id);
    free(candidate->seat);
    free(candidate->url);
}
