#include "controller/catalogue/coded.h"

#include "common/base/clock.h"
#include "common/base/log.h"
#include "controller/catalogue/sizes.h"
#include "controller/core/site_lookup.h"
#include "controller/db/catalogue.h"

#define TIME_FOR_ALL_SITES (20 * SECOND)
#define SHORTEST_TURN (100 * MILLISECOND)

enum {
    OBJECTS_PER_SITE = 5000
};

static bool remember(struct fleet *fleet, const char *site, struct sizes sizes, struct error *error)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
    for (size_t i = 0; i < sizes.count; i++) {
        const struct object_size *object = &sizes.items[i];
        if (object->is_known)
            db_decode_size(transaction, site, object->path, object->size);
    }
    return db_finish(transaction, error);
}

static void log_first_failure(const char *site, struct sizes sizes)
{
    for (size_t i = 0; i < sizes.count; i++) {
        const struct object_size *object = &sizes.items[i];
        if (!object->is_known) {
            log_warning("cannot learn the size of %.200s from the origin of site %s: %s",
                        object->path, site,
                        object->failure ? object->failure : "the time for asking ran out");
            return;
        }
    }
}

static bool learn_site(struct fleet *fleet, const char *name, int64_t deadline, struct error *error)
{
    struct site site;
    struct transaction *transaction = db_read(fleet->db);
    if (!sites_load(transaction, name, &site, &(struct fault){0}))
        return db_finish(transaction, error); /* It has just been deleted. */
    struct texts paths = db_coded_paths(transaction, name, OBJECTS_PER_SITE, clock_wall());
    bool working = db_finish(transaction, error);
    if (working) {
        struct sizes sizes = sizes_try_origin(fleet, &site, paths, deadline);
        working = remember(fleet, name, sizes, error);
        if (working && !fleet->stopping)
            log_first_failure(name, sizes);
        sizes_free(&sizes);
    }
    rows_free(paths.items);
    site_free(&site);
    return working;
}

bool coded_learn_sizes(struct fleet *fleet, const json_t *sites, struct error *error)
{
    int64_t end = clock_steady() + TIME_FOR_ALL_SITES;
    struct transaction *transaction = db_read(fleet->db);
    struct coded_site_rows rows = db_coded_sites(transaction, clock_wall());
    bool working = db_finish(transaction, error);
    for (size_t i = 0; working && i < rows.count && !fleet->stopping; i++) {
        const char *name = rows.items[i].site;
        /* Half of what is left, so that an origin that stalls leaves time for the others. */
        int64_t turn = (end - clock_steady()) / 2;
        if (json_object_get(sites, name) && turn >= SHORTEST_TURN)
            working = learn_site(fleet, name, clock_steady() + turn, error);
    }
    rows_free(rows.items);
    return working;
}
