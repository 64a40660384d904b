#include "controller/ctl/verbs/site_changes.h"

#include "common/base/json_fields.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/terminal.h"

static const char *site_name(const struct command *command)
{
    return command->arguments.items[0];
}

/* 0 if the last reply lacks it, as those of an older controller do. */
static json_int_t number_in_header(const struct command *command, const char *name)
{
    const char *text = client_header(command, name);
    int64_t number = 0;
    return text && span_to_number(span_of(text), &number) ? number : 0;
}

bool site_changes_check_number(struct command *command, const char *what, const char *text)
{
    int64_t number = 0;
    return !text || (span_to_number(span_of(text), &number) && number > 0) ||
           MISUSE(command, "%s: \"%.60s\" is not the number of a version", what, text);
}

json_t *site_changes_fetch(struct command *command, const char *version, struct site_base *base)
{
    struct buffer target = client_target("/sites/", site_name(command), "");
    client_add_parameter(&target, "version", version);
    json_t *site = client_call(command, "GET", target, NULL);
    if (site && base && client_header(command, "etag")) {
        base->version = number_in_header(command, "site-version");
        snprintf(base->header, sizeof base->header, "If-Match: %s", client_header(command, "etag"));
    }
    if (!site || !base || *base->header)
        return site;
    error_set(&command->error, "the controller gave no ETag; it may be older than this program");
    json_decref(site);
    return NULL;
}

bool site_changes_find_base(struct command *command, struct site_base *base)
{
    *base = (struct site_base){0};
    const char *version = command_option(command, OPTION_IF_VERSION);
    if (!version)
        return true;
    json_t *site = site_changes_check_number(command, "--if-version", version)
                       ? site_changes_fetch(command, version, base)
                       : NULL;
    bool is_found = site != NULL;
    json_decref(site);
    return is_found;
}

json_t *site_changes_send(struct command *command, const char *method, const char *below,
                          const json_t *body, const struct site_base *base)
{
    return client_call_with(command, method, client_target("/sites/", site_name(command), below),
                            body, *base->header ? base->header : NULL);
}

static void add_number(struct buffer *target, const char *name, json_int_t number)
{
    char text[24];
    snprintf(text, sizeof text, "%lld", number);
    client_add_parameter(target, name, number ? text : NULL);
}

json_t *site_changes_compare(struct command *command, json_int_t from, json_int_t to)
{
    struct buffer target = client_target("/sites/", site_name(command), "/diff");
    add_number(&target, "from", from);
    add_number(&target, "to", to);
    return client_call(command, "GET", target, NULL);
}

/* ---- Showing a difference ---- */

static json_int_t count_of(const json_t *change, const char *which)
{
    return field_integer(json_object_get(change, which), "count");
}

static void print_items(FILE *stream, const json_t *change, const char *which, char sign)
{
    const json_t *items = json_object_get(json_object_get(change, which), "items");
    for (size_t i = 0; i < json_array_size(items); i++)
        if (json_is_string(json_array_get(items, i)))
            terminal_line(stream, "    %c %s", sign, json_string_value(json_array_get(items, i)));
    json_int_t others = count_of(change, which) - (json_int_t)json_array_size(items);
    if (others > 0)
        terminal_line(stream, "    %c and %lld more", sign, others);
}

static void print_list_change(FILE *stream, const json_t *change)
{
    terminal_line(stream, "~ %s: %lld added, %lld removed", field_text(change, "key"),
                  count_of(change, "added"), count_of(change, "removed"));
    print_items(stream, change, "removed", '-');
    print_items(stream, change, "added", '+');
}

static void print_change(FILE *stream, const json_t *change)
{
    const char *key = field_text(change, "key");
    const char *before = field_text(change, "before");
    const char *after = field_text(change, "after");
    if (field_is_set(change, "added"))
        print_list_change(stream, change);
    else if (!field_is_set(change, "before"))
        terminal_line(stream, "+ %s: %s", key, after);
    else if (!field_is_set(change, "after"))
        terminal_line(stream, "- %s: %s", key, before);
    else if (strcmp(field_text(change, "change"), "reordered") == 0)
        terminal_line(stream, "~ %s: reordered to %s", key, after);
    else if (field_is_true(change, "secret") && strcmp(before, after) == 0)
        terminal_line(stream, "~ %s: the secret changed", key);
    else
        terminal_line(stream, "~ %s: %s -> %s", key, before, after);
}

static void print_warnings(FILE *stream, const json_t *changes)
{
    for (size_t i = 0; i < json_array_size(changes); i++) {
        const json_t *change = json_array_get(changes, i);
        if (field_is_set(change, "warning"))
            terminal_line(stream, "Warning: %s: %s.", field_text(change, "key"),
                          field_text(change, "warning"));
    }
}

static void print_changes(FILE *stream, const json_t *changes)
{
    for (size_t i = 0; i < json_array_size(changes); i++)
        print_change(stream, json_array_get(changes, i));
}

void site_changes_print(FILE *stream, const json_t *difference)
{
    print_changes(stream, json_object_get(difference, "changes"));
    print_warnings(stream, json_object_get(difference, "changes"));
}

/* ---- After a write ---- */

/* What the last reply says of the write. */
struct step {
    json_int_t from; /* 0 if the site did not exist */
    json_int_t to;
};

static struct step last_step(const struct command *command)
{
    return (struct step){number_in_header(command, "site-previous-version"),
                         number_in_header(command, "site-version")};
}

/* NULL if there is none. The write has succeeded, so a failure here is only mentioned. */
static json_t *difference_of(struct command *command, struct step step)
{
    if (!step.from || step.from == step.to)
        return NULL;
    json_t *difference = site_changes_compare(command, step.from, step.to);
    if (!difference)
        terminal_line(stderr, "Warning: the site is stored, but what changed cannot be shown: %s",
                      command->error.message);
    return difference;
}

static void print_step(const struct command *command, struct step step)
{
    if (step.from == step.to)
        terminal_line(stdout, "Nothing changed: site %s is still at version %lld.",
                      site_name(command), step.to);
    else if (step.from)
        terminal_line(stdout, "Site %s is now at version %lld.", site_name(command), step.to);
    else
        terminal_line(stdout,
                      "Site %s is back, as version %lld. Its certificate, objects, pins and purge "
                      "tokens were deleted with it: add them again.",
                      site_name(command), step.to);
}

bool site_changes_report(struct command *command, json_t *site)
{
    if (!site)
        return false;
    struct step step = last_step(command);
    json_t *difference = difference_of(command, step);
    const json_t *changes = json_object_get(difference, "changes");
    if (command_option(command, OPTION_JSON)) {
        display_json(command, site);
    } else {
        print_step(command, step);
        print_changes(stdout, changes);
    }
    fflush(stdout);
    print_warnings(stderr, changes);
    json_decref(difference);
    json_decref(site);
    return true;
}

/* A few keys are always stored. If a PUT leaves one out, it shows as a change to its default. */
static bool is_loss(const json_t *change, const json_t *definition)
{
    const char *key = field_text(change, "key");
    return strcmp(field_text(change, "change"), "removed") == 0 || count_of(change, "removed") ||
           field_is_set(change, "warning") ||
           (!strpbrk(key, ".[") && !json_object_get(definition, key));
}

void site_changes_report_losses(struct command *command, const json_t *definition)
{
    fflush(stdout);
    struct step step = last_step(command);
    json_t *difference = difference_of(command, step);
    const json_t *changes = json_object_get(difference, "changes");
    json_t *losses = json_array();
    for (size_t i = 0; i < json_array_size(changes); i++)
        if (is_loss(json_array_get(changes, i), definition))
            json_array_append(losses, json_array_get(changes, i));
    if (json_array_size(losses)) {
        fputs("\n'sites put' replaces the whole site, and so it removed or weakened:\n", stderr);
        print_changes(stderr, losses);
        print_warnings(stderr, losses);
        terminal_line(stderr, "To undo it: surrogatectl sites rollback %s %lld", site_name(command),
                      step.from);
        fputs("To change only some keys, use 'sites set' or 'sites edit'.\n", stderr);
    }
    json_decref(losses);
    json_decref(difference);
}
