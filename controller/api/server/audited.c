#include "controller/api/server/audited.h"

#include <stdlib.h>

#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "controller/api/problem.h"
#include "controller/auth/audit.h"

enum {
    LONGEST_DETAIL = 200
};

/* A refused call's input is unchecked, and may be anything, a misplaced secret too. */
static char *target_of(const struct call *call, const struct route *route)
{
    struct error ignored;
    if (route_realm_of(route->path) == REALM_FLEET) {
        const char *name = field_text(call->query, "name");
        return memory_format("/surrogates/%s", fleet_check_name(name, &ignored) ? name : "{name}");
    }
    const char *path = route->path;
    if (route_realm_of(path) == REALM_API)
        path += strlen(API_PREFIX);
    if (!route->segment || !route->segment->check ||
        !route->segment->check(call->segment, &ignored))
        return memory_copy_text(path);
    return memory_format("%.*s%.*s%s", (int)strcspn(path, "{"), path, FLEET_MAX_NAME, call->segment,
                         strchr(path, '}') + 1);
}

static int64_t open_record(const struct call *call, const struct route *route, struct error *error)
{
    const struct caller *caller = &call->caller;
    char *token = caller->role == ROLE_SURROGATE ? memory_format("surrogate:%s", caller->surrogate)
                                                 : memory_copy_text(caller->token);
    char *target = target_of(call, route);
    struct audit_record record = {token, call->client.text, route->operation, target};
    int64_t id = audit_open(call->fleet, &record, error);
    free(target);
    free(token);
    return id;
}

static void close_record(struct call *call, int64_t id, unsigned outcome)
{
    char *detail = call->note.message;
    if (!*detail && call->location)
        error_set(&call->note, "%s", call->location);
    /* It may quote a path, and cutting that could split a character. */
    detail[LONGEST_DETAIL] = '\0';
    for (char *c = detail; *c; c++)
        if ((unsigned char)*c < ' ' || (unsigned char)*c >= 0x7f)
            *c = '?';
    audit_close(call->fleet, id, call->caller.role, outcome, *detail ? detail : NULL);
}

bool audited_run(struct call *call, const struct route *route)
{
    if (!route_is_audited(route, call)) {
        bool answered = route->handle(call);
        if (!answered)
            audited_refusal(call, route);
        return answered;
    }
    int64_t id = open_record(call, route, &call->fault.error);
    if (!id)
        return false;
    bool done = route->handle(call);
    /* An internal failure may have come after the commit. */
    if (done || call->fault.kind == FAULT_FORBIDDEN || call->fault.kind == FAULT_INTERNAL)
        close_record(call, id, done ? route_status(route) : problem_status(&call->fault));
    else
        audit_withdraw(call->fleet, id);
    return done;
}

void audited_refusal(struct call *call, const struct route *route)
{
    if (!route || call->fault.kind != FAULT_FORBIDDEN ||
        (route_realm_of(route->path) == REALM_FLEET && !route->audited))
        return;
    struct error error;
    int64_t id = open_record(call, route, &error);
    if (id)
        close_record(call, id, problem_status(&call->fault));
    else
        log_recurring("cannot record a refusal in the audit log: %s", error.message);
}
