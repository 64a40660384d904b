#include "surrogated/routing/geo.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <maxminddb.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "surrogated/runtime/references.h"

#define LARGEST_FILE (2 * GIB)

struct geo {
    struct references references;
    MMDB_s database;
    bool has_countries;
};

static bool has_changed(int fd, const struct stat *before)
{
    struct stat now;
    return fstat(fd, &now) != 0 || now.st_size != before->st_size ||
           now.st_mtim.tv_sec != before->st_mtim.tv_sec ||
           now.st_mtim.tv_nsec != before->st_mtim.tv_nsec;
}

static bool copy_file(int file, int copy, struct error *error)
{
    struct stat status;
    if (fstat(file, &status) != 0 || !S_ISREG(status.st_mode))
        return FAIL(error, "it is not a regular file");
    if (status.st_size > LARGEST_FILE)
        return FAIL(error, "it is larger than %s", units_format_size(LARGEST_FILE).text);
    off_t done = 0;
    for (ssize_t moved = 1; moved != 0 && done < status.st_size;) {
        moved = sendfile(copy, file, &done, (size_t)(status.st_size - done));
        if (moved < 0 && errno != EINTR)
            return FAIL(error, "%s", strerror(errno));
    }
    return (done == status.st_size && !has_changed(file, &status)) ||
           FAIL(error, "it is being written; try again when that is done");
}

static bool open_copy(int copy, MMDB_s *database, struct error *error)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/self/fd/%d", copy);
    int status = MMDB_open(path, MMDB_MODE_MMAP, database);
    if (status == MMDB_FILE_OPEN_ERROR)
        return FAIL(error, "its copy, %s: %s", path, strerror(errno));
    return status == MMDB_SUCCESS ||
           FAIL(error, "it is not a whole database in MaxMind's format (%s)",
                MMDB_strerror(status));
}

/*
 * libmaxminddb can only map a file. Overwriting that file would end the process with SIGBUS, and
 * a page fault on it would make a loop wait for the disk. So it is given a copy in memory.
 */
static bool load(const char *path, MMDB_s *database, struct error *error)
{
    int file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (file < 0)
        return FAIL(error, "%s", strerror(errno));
    int copy = memfd_create("geoip", MFD_CLOEXEC);
    bool loaded = (copy >= 0 || FAIL(error, "%s", strerror(errno))) &&
                  copy_file(file, copy, error) && open_copy(copy, database, error);
    if (copy >= 0)
        close(copy);
    close(file);
    return loaded;
}

static double read_degrees(MMDB_entry_s *entry, const char *key)
{
    MMDB_entry_data_s value;
    if (MMDB_get_value(entry, &value, "location", key, NULL) != MMDB_SUCCESS || !value.has_data)
        return NAN;
    if (value.type == MMDB_DATA_TYPE_FLOAT)
        return value.float_value;
    return value.type == MMDB_DATA_TYPE_DOUBLE ? value.double_value : NAN;
}

static bool read_location(MMDB_entry_s *entry, struct location *location)
{
    *location =
        (struct location){read_degrees(entry, "latitude"), read_degrees(entry, "longitude")};
    return location_is_valid(*location);
}

static bool has_location(MMDB_entry_s *entry)
{
    return read_location(entry, &(struct location){0});
}

/* MaxMind and DB-IP have country.iso_code. IPinfo has country_code, or country by itself. */
static bool read_country(MMDB_entry_s *entry, char code[3])
{
    static const char *const paths[][3] = {
        {"country", "iso_code"}, {"registered_country", "iso_code"}, {"country_code"}, {"country"}};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        MMDB_entry_data_s value;
        if (MMDB_aget_value(entry, &value, paths[i]) == MMDB_SUCCESS && value.has_data &&
            value.type == MMDB_DATA_TYPE_UTF8_STRING &&
            geo_read_country_code((struct span){value.utf8_string, value.data_size}, code))
            return true;
    }
    return false;
}

static bool has_country(MMDB_entry_s *entry)
{
    return read_country(entry, (char[3]){0});
}

/* A database that has the thing shows it in its first nodes. Only one without is read to its end.
 */
static bool has_any(const MMDB_s *database, bool (*has)(MMDB_entry_s *entry))
{
    MMDB_search_node_s node;
    for (uint32_t i = 0; i < database->metadata.node_count; i++)
        if (MMDB_read_node(database, i, &node) == MMDB_SUCCESS &&
            ((node.left_record_type == MMDB_RECORD_TYPE_DATA && has(&node.left_record_entry)) ||
             (node.right_record_type == MMDB_RECORD_TYPE_DATA && has(&node.right_record_entry))))
            return true;
    return false;
}

struct geo *geo_open(const char *path, struct error *error)
{
    struct geo *geo = memory_zeroed(1, sizeof *geo);
    if (load(path, &geo->database, error)) {
        geo->has_countries = has_any(&geo->database, has_country);
        return geo;
    }
    error_prefix(error, "cannot read %s", path);
    free(geo);
    return NULL;
}

struct geo *geo_retain(struct geo *geo)
{
    if (geo)
        references_add(&geo->references);
    return geo;
}

void geo_close(struct geo *geo)
{
    if (!geo || !references_drop(&geo->references))
        return;
    MMDB_close(&geo->database);
    free(geo);
}

bool geo_has_countries(const struct geo *geo)
{
    return geo && geo->has_countries;
}

bool geo_read_country_code(struct span text, char code[3])
{
    for (size_t i = 0; i < text.length; i++)
        if (text.data[i] < 'A' || text.data[i] > 'Z')
            return false;
    if (text.length == 2)
        *(char *)mempcpy(code, text.data, 2) = '\0';
    return text.length == 2;
}

void geo_find_country(const struct geo *geo, const struct address *client, char code[3])
{
    if (!geo || !client->length)
        return;
    int status = MMDB_SUCCESS;
    MMDB_lookup_result_s result = MMDB_lookup_sockaddr(&geo->database, &client->any, &status);
    if (status == MMDB_SUCCESS && result.found_entry)
        read_country(&result.entry, code);
}

void geo_warn_if_useless(const struct geo *geo, const char *path)
{
    if (geo && !has_any(&geo->database, has_location))
        log_warning("--geoip: %s (%.60s) has no coordinates, so clients are not routed by "
                    "distance; give a database of cities, with location.latitude and "
                    "location.longitude",
                    path, geo->database.metadata.database_type);
}

bool geo_locate(const struct geo *geo, const struct network *host, struct location *location,
                int *scope)
{
    struct address address = {.v6.sin6_family = AF_INET6};
    if (network_is_v4(host)) {
        address.v4.sin_family = AF_INET;
        memcpy(&address.v4.sin_addr, host->bytes + NETWORK_V4_OFFSET / 8, 4);
    } else {
        memcpy(&address.v6.sin6_addr, host->bytes, 16);
    }
    int status = MMDB_SUCCESS;
    MMDB_lookup_result_s result = MMDB_lookup_sockaddr(&geo->database, &address.any, &status);
    *scope = 0;
    if (status != MMDB_SUCCESS)
        return false;
    *scope = result.netmask + (geo->database.metadata.ip_version == 4 ? NETWORK_V4_OFFSET : 0);
    return result.found_entry && read_location(&result.entry, location);
}
