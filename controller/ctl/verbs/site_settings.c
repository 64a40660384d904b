#include "controller/ctl/verbs/site_settings.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/site/site.h"
#include "controller/ctl/documents.h"

static const struct {
    enum option option;
    const char *flag;
    const char *key;
} site_options[] = {
    {OPTION_HOST, "--host", "hosts"},
    {OPTION_ORIGIN, "--origin", "origins"},
    {OPTION_PRESERVE_HOST, "--preserve-host", "preserve_host"},
    {OPTION_DEFAULT_TTL, "--default-ttl", "default_ttl"},
    {OPTION_PROBE_PATH, "--probe-path", "probe_path"},
};

/* An option replaces what the file has under its key. */
static bool add_options(struct command *command, json_t *definition)
{
    for (size_t i = 0; i < COUNT_OF(site_options); i++) {
        const struct word_list *values = &command->options[site_options[i].option];
        if (values->count)
            json_object_del(definition, site_options[i].key);
        for (size_t j = 0; j < values->count; j++) {
            const char *value = *values->items[j] ? values->items[j] : "true";
            struct error error;
            if (!site_add_setting(definition, site_options[i].key, value, &error))
                return MISUSE(command, "%s: %s", site_options[i].flag, error.message);
        }
    }
    return true;
}

static bool add_settings(struct command *command, json_t *given, struct word_list settings,
                         const char *flag)
{
    bool valid = true;
    for (size_t i = 0; valid && i < settings.count; i++) {
        const char *equals = strchr(settings.items[i], '=');
        char *key = span_copy((struct span){settings.items[i], strcspn(settings.items[i], "=")});
        struct error error = {"must read KEY=VALUE"};
        if (!equals || !site_add_setting(given, key, equals + 1, &error))
            valid = MISUSE(command, "%s%s: %s", flag, key, error.message);
        free(key);
    }
    return valid;
}

/* A dotted key leads into nested objects. False if a value stands in its way. */
static bool set_null(json_t *object, const char *dotted)
{
    struct span rest = span_of(dotted);
    bool is_set = true;
    while (is_set && rest.length && !json_is_null(object)) {
        char *name = span_copy(span_cut(&rest, '.'));
        if (!json_object_get(object, name))
            is_set =
                json_object_set_new(object, name, rest.length ? json_object() : json_null()) == 0;
        object = json_object_get(object, name);
        free(name);
    }
    return json_is_null(object);
}

static bool add_removals(struct command *command, json_t *definition)
{
    const struct word_list *keys = &command->options[OPTION_UNSET];
    for (size_t i = 0; i < keys->count; i++) {
        if (strchr(keys->items[i], '='))
            return MISUSE(command, "--unset takes a key without a value");
        if (!set_null(definition, keys->items[i]))
            return MISUSE(command, "--unset %s: the same command also sets it", keys->items[i]);
    }
    return true;
}

json_t *site_settings_gather(struct command *command)
{
    const char *file = command_option(command, OPTION_FILE);
    json_t *definition = file ? document_read_json(file, &command->error) : json_object();
    json_t *given = json_object();
    struct word_list words = {command->arguments.items + 1, command->arguments.count - 1};
    bool valid =
        definition && add_options(command, definition) && add_settings(command, given, words, "") &&
        add_settings(command, given, command->options[OPTION_SET], "--set ") &&
        json_object_update_recursive(definition, given) == 0 && add_removals(command, definition);
    json_decref(given);
    if (valid)
        return definition;
    json_decref(definition);
    return NULL;
}

static bool check_present(struct command *command, json_t *site, const char *dotted)
{
    json_t *value = site;
    for (struct span rest = span_of(dotted); value && rest.length;) {
        if (json_is_array(value))
            return FAIL(&command->error,
                        "--unset %s: a list is changed as a whole; use 'sites edit'", dotted);
        char *name = span_copy(span_cut(&rest, '.'));
        value = json_object_get(value, name);
        free(name);
    }
    return value ||
           FAIL(&command->error, "--unset %s: site %s has no such key, so nothing was changed",
                dotted, command->arguments.items[0]);
}

bool site_settings_check_unset(struct command *command, json_t *site)
{
    const struct word_list *keys = &command->options[OPTION_UNSET];
    for (size_t i = 0; i < keys->count; i++)
        if (!check_present(command, site, keys->items[i]))
            return false;
    return true;
}
