#include "controller/ctl/offline/targets.h"

#include <stdlib.h>

#include "common/base/address.h"
#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "controller/ctl/client.h"
#include "controller/ctl/offline/offline.h"

static bool add(struct targets *targets, struct command *command, struct span name, const char *url)
{
    struct server_url server;
    struct error cause;
    if (!server_url_parse(url, &server, &cause))
        return MISUSE(command, "--target: %s", cause.message);
    if (name.length)
        names_add(&targets->names, name);
    words_add(&targets->urls, server.text);
    return !targets->names.count || targets->names.count == targets->urls.count ||
           MISUSE(command, "--target: give each a name of its own, or none a name");
}

static bool add_surrogate(struct targets *targets, struct command *command, const json_t *surrogate)
{
    const json_t *public = json_object_get(surrogate, "public");
    const char *address =
        json_string_value(json_array_get(json_object_get(public, "addresses"), 0));
    const char *name = field_text(surrogate, "name");
    if (!address || !field_is_set(public, "port"))
        return FAIL(&command->error,
                    "surrogate %.80s has told no public address and port; use --target", name);
    char *url = memory_format(strchr(address, ':') ? "http://[%s]:%d" : "http://%s:%d", address,
                              (int)field_integer(public, "port"));
    bool added = add(targets, command, span_of(name), url);
    free(url);
    return added;
}

static bool ask_controller(struct targets *targets, struct command *command,
                           const struct observer *observer)
{
    json_t *reply = client_list(command, client_target("/surrogates", "", ""), "surrogates");
    if (!reply)
        error_prefix(&command->error, "there is no --target, so the controller is asked");
    const json_t *surrogates = json_object_get(reply, "surrogates");
    bool fine = reply != NULL;
    for (size_t i = 0; fine && i < json_array_size(surrogates); i++) {
        const json_t *surrogate = json_array_get(surrogates, i);
        const char *state = field_text(surrogate, "state");
        if (strcmp(state, "up") == 0)
            fine = add_surrogate(targets, command, surrogate);
        else
            observer_note(observer, "%.80s is %.20s, so it is left out; --target can still name it",
                          field_text(surrogate, "name"), state);
    }
    json_decref(reply);
    return fine && (targets->urls.count || FAIL(&command->error, "no surrogate is up"));
}

bool targets_find(struct targets *targets, struct command *command, const struct observer *observer)
{
    const struct word_list *items = &command->options[OPTION_TARGET];
    for (size_t i = 0; i < items->count; i++) {
        struct span name;
        const char *url = offline_split_named(items->items[i], &name);
        if (!add(targets, command, name, url))
            return false;
    }
    return items->count || ask_controller(targets, command, observer);
}

void targets_free(struct targets *targets)
{
    words_free(&targets->urls);
    names_free(&targets->names);
}
