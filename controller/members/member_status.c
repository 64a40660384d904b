#include "controller/members/member_status.h"

#include <stdlib.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"

const char *const member_state_names[MEMBER_DOWN + 1] = {
    [MEMBER_UP] = "up",
    [MEMBER_DRAINING] = "draining",
    [MEMBER_DOWN] = "down",
};

enum member_state member_state_named(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(member_state_names); i++)
        if (strcmp(name, member_state_names[i]) == 0)
            return (enum member_state)i;
    return MEMBER_UP;
}

static struct optional_integer read_optional(const json_t *object, const char *name)
{
    return (struct optional_integer){field_is_set(object, name), field_integer(object, name)};
}

static void read_failures(struct push_progress *push, const json_t *list)
{
    push->failure_count = json_array_size(list);
    push->failures = memory_zeroed(push->failure_count, sizeof *push->failures);
    for (size_t i = 0; i < push->failure_count; i++) {
        json_t *failure = json_array_get(list, i);
        push->failures[i] = (struct push_failure){
            .site = field_text(failure, "site"),
            .path = field_text(failure, "path"),
            .reason = field_text(failure, "reason"),
            .size = read_optional(failure, "size"),
            .head_size = field_integer(failure, "head_size"),
            .gone = field_is_true(failure, "gone"),
            .reported = failure,
        };
    }
}

static void read_gone(struct push_progress *push, const json_t *list)
{
    push->gone_count = json_array_size(list);
    push->gone = memory_zeroed(push->gone_count, sizeof *push->gone);
    for (size_t i = 0; i < push->gone_count; i++) {
        const json_t *object = json_array_get(list, i);
        push->gone[i] =
            (struct gone_object){field_text(object, "site"), field_text(object, "path")};
    }
}

static struct push_progress read_push(const json_t *manifest)
{
    struct push_progress push = {
        .version = field_text(manifest, "version"),
        .pending = field_integer(manifest, "pending"),
        .held = field_integer(manifest, "held"),
        .failed = field_integer(manifest, "failed"),
        .dropped = field_integer(manifest, "dropped"),
        .reported = manifest,
    };
    read_failures(&push, json_object_get(manifest, "failures"));
    read_gone(&push, json_object_get(manifest, "gone"));
    return push;
}

static void read_problems(struct member_status *status, const json_t *list)
{
    status->problem_count = json_array_size(list);
    status->problems = memory_zeroed(status->problem_count, sizeof *status->problems);
    for (size_t i = 0; i < status->problem_count; i++) {
        const json_t *problem = json_array_get(list, i);
        status->problems[i] =
            (struct reported_problem){field_text(problem, "kind"), field_text(problem, "text")};
    }
}

static void read_unreachable(struct member_status *status, json_t *causes)
{
    status->unreachable = memory_zeroed(json_object_size(causes), sizeof *status->unreachable);
    const char *name;
    json_t *cause;
    json_object_foreach (causes, name, cause)
        if (json_is_string(cause))
            status->unreachable[status->unreachable_count++] =
                (struct unreachable_peer){name, json_string_value(cause)};
}

struct member_status member_status_read(const json_t *document)
{
    struct member_status status = {
        .boot_id = field_text(document, "boot_id"),
        .version = field_text(document, "version"),
        .state = member_state_named(field_text(document, "state")),
        .capacity = read_optional(document, "capacity"),
        .static_capacity = read_optional(document, "static_capacity"),
        .static_bytes = read_optional(document, "static_bytes"),
        .static_objects = read_optional(document, "static_objects"),
        .dynamic_bytes = read_optional(document, "dynamic_bytes"),
        .dynamic_objects = read_optional(document, "dynamic_objects"),
        .probes_off = field_is_true(document, "probes_off"),
        .has_tls_port = field_is_set(json_object_get(document, "public"), "tls_port"),
        .knows_recent_requests = field_is_set(document, "recent_requests"),
        .keeps_recent_requests = field_is_true(document, "recent_requests"),
        .skew.ms = read_optional(document, "clock_skew_ms"),
        .skew.is_notable = field_is_true(document, "skewed"),
        .skew.is_controllers = field_is_true(document, "controller_skewed"),
        .push = read_push(json_object_get(document, "manifest")),
        .trust = json_object_get(document, "trust"),
        .load = json_object_get(document, "load"),
        .bandwidth_bps = json_object_get(document, "bandwidth_bps"),
        .public = json_object_get(document, "public"),
    };
    const json_t *challenges = json_object_get(document, "challenges");
    status.challenges = (struct challenge_progress){
        challenges != NULL, field_is_true(challenges, "dns"), field_integer(challenges, "offer")};
    read_problems(&status, json_object_get(document, "problems"));
    read_unreachable(&status, json_object_get(document, "unreachable"));
    return status;
}

const char *member_status_why_unreachable(const struct member_status *status, const char *peer)
{
    for (size_t i = 0; i < status->unreachable_count; i++)
        if (strcmp(status->unreachable[i].name, peer) == 0)
            return status->unreachable[i].cause;
    return NULL;
}

void member_status_free(struct member_status *status)
{
    free(status->push.failures);
    free(status->push.gone);
    free(status->problems);
    free(status->unreachable);
}
