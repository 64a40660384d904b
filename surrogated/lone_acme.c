#include "surrogated/lone_acme.h"

#include <dirent.h>
#include <errno.h>
#include <fnmatch.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/acme/manager.h"
#include "common/base/files.h"
#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "surrogated/agent/saved.h"

#define ACCOUNT_FILE "account.json"
#define SITE_PREFIX "site-"
#define SITE_SUFFIX ".json"

#define NO_PLAIN_PORT "This surrogate has no port for plain HTTP. Add --listen :80."
#define NO_WILDCARDS                                                                           \
    "A wildcard needs DNS-01, which only a fleet answers. List the hosts one by one, or give " \
    "a --tls-cert for the wildcard."

struct lone_acme {
    const struct service *service;
    const char *state_folder;
    char *folder;
    struct acme_manager *manager;
    atomic_bool has_plain_port;
    bool has_begun;
    int64_t offer; /* the manager's own */
};

/* ---- Files ---- */

static bool make_folder(const struct lone_acme *acme, struct error *error)
{
    bool is_there =
        mkdir(acme->folder, 0700) == 0 ? files_sync(acme->state_folder) : errno == EEXIST;
    return is_there || FAIL(error, "cannot make %s: %s", acme->folder, strerror(errno));
}

static bool write_file(const struct lone_acme *acme, const char *name, json_t *content,
                       struct error *error)
{
    if (content)
        return make_folder(acme, error) &&
               saved_write_now(&(struct saved){.folder = acme->folder}, name, content, error);
    char *path = memory_format("%s/%s", acme->folder, name);
    bool is_gone = unlink(path) == 0 || errno == ENOENT ||
                   FAIL(error, "cannot remove %s: %s", path, strerror(errno));
    free(path);
    return is_gone;
}

static json_t *read_records(const struct saved *saved)
{
    json_t *records = json_object();
    DIR *listing = opendir(saved->folder);
    for (const struct dirent *file; listing && (file = readdir(listing));)
        if (fnmatch(SITE_PREFIX "?*" SITE_SUFFIX, file->d_name, 0) == 0)
            json_object_setn_new(records, file->d_name + strlen(SITE_PREFIX),
                                 strlen(file->d_name) - strlen(SITE_PREFIX SITE_SUFFIX),
                                 saved_read(saved, file->d_name));
    if (listing)
        closedir(listing);
    return records;
}

/* ---- For the manager ---- */

static void serve_certificates(const struct lone_acme *acme, const char *site, const json_t *record)
{
    json_t *list = json_array();
    acme_record_list_for_serving(site, record, list);
    certificates_replace(acme->service->certificates, site, list);
    certificates_read_some(acme->service->certificates, json_array_size(list));
    json_decref(list);
}

static bool save_account(void *context, json_t *account, struct error *error)
{
    return write_file(context, ACCOUNT_FILE, account, error);
}

/* A certificate serves even while it cannot be saved. */
static bool save_site(void *context, const char *site, json_t *record, bool has_new_certificates,
                      struct error *error)
{
    if (has_new_certificates)
        serve_certificates(context, site, record);
    char *name = memory_format(SITE_PREFIX "%s" SITE_SUFFIX, site);
    bool is_saved = write_file(context, name, record, error);
    free(name);
    return is_saved;
}

static int64_t offer(void *context, json_t *challenges)
{
    struct lone_acme *acme = context;
    challenges_replace(acme->service->challenges, challenges);
    json_decref(challenges);
    return ++acme->offer;
}

static void survey(void *context, struct acme_reaches *reaches)
{
    const struct lone_acme *acme = context;
    reaches->by_method[ACME_DNS] = (struct acme_reach){.note = NO_WILDCARDS};
    reaches->by_method[ACME_HTTP] = acme->has_plain_port
                                        ? (struct acme_reach){true, .offer = acme->offer}
                                        : (struct acme_reach){.note = NO_PLAIN_PORT};
}

/* ---- For the daemon ---- */

struct lone_acme *lone_acme_open(struct service *service, const struct settings *settings,
                                 struct error *error)
{
    char *folder = memory_format("%s/acme", cache_state_folder(service->cache));
    if (!saved_check_formats(folder, error)) {
        free(folder);
        return NULL;
    }
    struct lone_acme *acme = memory_allocate(sizeof *acme);
    *acme = (struct lone_acme){service, cache_state_folder(service->cache), .folder = folder};
    struct saved saved = {.folder = folder};
    json_t *account = saved_read(&saved, ACCOUNT_FILE);
    json_t *records = read_records(&saved);
    const char *site;
    json_t *record;
    json_object_foreach (records, site, record)
        serve_certificates(acme, site, record);
    struct acme_owner owner = {acme, save_account, save_site, offer, survey};
    acme->manager = acme_manager_create(&owner, &settings->acme, account, records);
    service->acme_board = acme_manager_board(acme->manager);
    json_decref(records);
    json_decref(account);
    return acme;
}

/* A lone surrogate has no status, so what stands in the way from the start goes into the log. */
static void warn_of_obstacles(const struct settings *settings, const char *site,
                              const json_t *names)
{
    if (!settings->acme.agrees_to_terms)
        log_warning("site %s gets no certificate: no authority is contacted until you agree to its "
                    "terms, with --acme-agree-terms",
                    site);
    else if (!settings->listen.count)
        log_warning("site %s gets no certificate. " NO_PLAIN_PORT, site);
    else if (!settings->listen_tls.count)
        log_warning("site %s has acme, but there is no port for HTTPS. Add --listen-tls :443.",
                    site);
    for (size_t i = 0; i < json_array_size(names); i++)
        if (acme_is_wildcard(json_string_value(json_array_get(names, i))))
            log_warning("site %s: no certificate for %s. " NO_WILDCARDS, site,
                        json_string_value(json_array_get(names, i)));
}

void lone_acme_apply(struct lone_acme *acme, const struct settings *settings)
{
    acme->has_plain_port = settings->listen.count > 0;
    json_t *sites = json_object();
    for (size_t i = 0; i < json_array_size(settings->sites); i++) {
        const json_t *definition = json_array_get(settings->sites, i);
        const char *site = field_text(definition, "name");
        json_t *wanted = acme_wanted_by(definition, false);
        json_object_set_new(sites, site, wanted);
        if (field_is_true(wanted, "acme"))
            warn_of_obstacles(settings, site, json_object_get(wanted, "names"));
        if (field_is_true(wanted, "acme") && acme->has_begun)
            acme_manager_hurry(acme->manager, site, false);
    }
    acme_manager_configure(acme->manager, &settings->acme);
    acme_manager_set_sites(acme->manager, sites);
    acme->has_begun = true;
}

void lone_acme_close(struct lone_acme *acme)
{
    if (!acme)
        return;
    acme_manager_free(acme->manager);
    free(acme->folder);
    free(acme);
}
