#include "controller/sites/routing.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/routing/routing.h"
#include "controller/core/fields.h"
#include "controller/core/view.h"

json_t *routing_show(struct fleet *fleet, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    json_t *document = routing_for_surrogates(transaction);
    json_object_del(document, "serial");
    return fleet_finish_read(transaction, document ? document : json_object(), fault);
}

json_t *routing_put(struct fleet *fleet, json_t *document, struct fault *fault)
{
    struct routing trial;
    if (!routing_read(&trial, document, ROUTING_STRICT, &fault->error)) {
        fault->kind = FAULT_INVALID;
        return NULL;
    }
    routing_free(&trial);
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    json_t *earlier = routing_for_surrogates(transaction);
    json_t *stored = json_copy(document);
    int64_t serial = MAX(clock_wall() / SECOND, field_integer(earlier, "serial") + 1);
    json_object_set_new(stored, "serial", json_integer(serial));
    char *text = json_dumps(stored, JSON_COMPACT);
    db_set_value(transaction, ROUTING_KEY, text);
    free(text);
    json_decref(stored);
    json_decref(earlier);
    return fleet_publish(fleet, transaction, &fault->error) ? json_incref(document) : NULL;
}
