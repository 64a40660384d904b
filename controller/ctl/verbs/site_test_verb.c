#include "controller/ctl/verbs/site_test_verb.h"

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/protocol/fleet.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/documents.h"
#include "controller/ctl/offline/offline.h"
#include "controller/ctl/offline/progress.h"
#include "controller/ctl/verbs/site_test_report.h"
#include "controller/review/changes.h"
#include "controller/review/review.h"
#include "controller/treatment/stand_ins.h"

/* For a site that neither file names. */
#define UNNAMED "site"

/* For --fail-on, beside the kinds of changes. */
#define UNTESTED "untested"

struct test {
    struct command *command;
    struct progress progress;
    struct words failing; /* the kinds of --fail-on */
    struct log_format *format;
    json_t *present; /* these two are from names to definitions */
    json_t *proposed;
    struct site_list present_sites;
    struct site_list proposed_sites;
    char *host;
};

/* ---- The definitions ---- */

static const char *name_in(const json_t *definition)
{
    return json_string_value(json_object_get(definition, "name"));
}

static bool add_named(json_t *sites, const char *name, json_t *definition, struct error *error)
{
    if (!name)
        return FAIL(error, "each of its sites needs a \"name\"");
    if (!fleet_check_name(name, error)) {
        error_prefix(error, "name");
        return false;
    }
    if (json_object_get(sites, name))
        return FAIL(error, "the site %s is there twice", name);
    json_object_set(sites, name, definition);
    return true;
}

/* The document is one site, or {"sites": [...]}. `name` is for one site without its own. */
static json_t *index_sites(json_t *document, const char *name, const char *source,
                           struct error *error)
{
    const json_t *list = json_object_get(document, "sites");
    json_t *sites = json_object();
    bool valid =
        list ? json_is_array(list) || FAIL(error, "sites: must be a list")
             : add_named(sites, name_in(document) ? name_in(document) : name, document, error);
    for (size_t i = 0; valid && i < json_array_size(list); i++)
        valid = add_named(sites, name_in(json_array_get(list, i)), json_array_get(list, i), error);
    if (valid)
        return sites;
    error_prefix(error, "%s", source);
    json_decref(sites);
    return NULL;
}

static const char *sole_name(const json_t *document)
{
    const json_t *list = json_object_get(document, "sites");
    return name_in(json_array_size(list) == 1 ? json_array_get(list, 0) : document);
}

/* The name of a site whose file gives none; NULL if nothing tells it. */
static const char *choose_name(const struct command *command, const json_t *proposed,
                               const json_t *present)
{
    const char *name = command_option(command, OPTION_SITE);
    name = name ? name : sole_name(proposed);
    if (name || !command_option(command, OPTION_PRESENT))
        return name;
    return sole_name(present) || json_object_get(present, "sites") ? sole_name(present) : UNNAMED;
}

static bool keep_chosen_site(struct test *test)
{
    const char *name = command_option(test->command, OPTION_SITE);
    if (!name)
        return true;
    json_t *chosen = json_pack("{sO*}", name, json_object_get(test->proposed, name));
    json_decref(test->proposed);
    test->proposed = chosen;
    return json_object_size(chosen) || FAIL(&test->command->error, "%s: has no site named \"%s\"",
                                            test->command->arguments.items[0], name);
}

static bool index_both(struct test *test, json_t *proposed, json_t *present)
{
    struct command *command = test->command;
    const char *path = command->arguments.items[0];
    const char *source = command_option(command, OPTION_PRESENT);
    const char *name = choose_name(command, proposed, present);
    if (!name && !json_object_get(proposed, "sites"))
        return MISUSE(command, "%s has no \"name\"; give the site's with --site", path);
    test->proposed = index_sites(proposed, name, path, &command->error);
    if (test->proposed)
        test->present =
            index_sites(present, name, source ? source : "the controller", &command->error);
    return test->present && keep_chosen_site(test);
}

static bool read_definitions(struct test *test)
{
    struct command *command = test->command;
    const char *source = command_option(command, OPTION_PRESENT);
    json_t *proposed = document_read_json(command->arguments.items[0], &command->error);
    json_t *present = NULL;
    if (proposed)
        present = source ? document_read_json(source, &command->error)
                         : client_list(command, client_target("/sites", "", ""), "sites");
    bool is_read = present && index_both(test, proposed, present);
    json_decref(proposed);
    json_decref(present);
    return is_read;
}

/* ---- The sites ---- */

static bool add_site(struct test *test, struct site_list *list, const char *name,
                     const json_t *definition, bool is_tested, const char *source)
{
    if (site_list_add(list, name, definition, is_tested, &test->command->error))
        return true;
    error_prefix(&test->command->error, "%s: site %s", source ? source : "the controller", name);
    return false;
}

static bool list_present(struct test *test)
{
    const char *source = command_option(test->command, OPTION_PRESENT);
    bool prunes = command_option(test->command, OPTION_PRUNE);
    const char *name;
    json_t *definition;
    json_object_foreach (test->present, name, definition) {
        bool is_tested = prunes || json_object_get(test->proposed, name);
        if (!add_site(test, &test->present_sites, name, definition, is_tested, source) ||
            (!is_tested && !add_site(test, &test->proposed_sites, name, definition, false, source)))
            return false;
    }
    return true;
}

/* The controller can put back only the secrets that the present site has in the same place. */
static void check_hidden_secrets(struct test *test, const char *name, const json_t *definition)
{
    json_t *stored = json_deep_copy(json_object_get(test->present, name));
    json_t *restored = json_deep_copy(definition);
    stand_ins_fill(stored);
    site_restore_secrets(restored, stored);
    if (stand_ins_fill(restored))
        observer_note(&test->progress.observer,
                      "site %s has hidden secrets that the present site cannot supply; give them "
                      "before you store it",
                      name);
    json_decref(stored);
    json_decref(restored);
}

static bool list_proposed(struct test *test)
{
    const char *name;
    json_t *definition;
    json_object_foreach (test->proposed, name, definition) {
        if (!add_site(test, &test->proposed_sites, name, definition, true,
                      test->command->arguments.items[0]))
            return false;
        check_hidden_secrets(test, name, definition);
        if (!json_object_get(test->present, name))
            observer_note(&test->progress.observer, "there is no site %s yet", name);
    }
    return true;
}

static const struct site *find_tested(const struct site_list *list)
{
    const struct site *found = NULL;
    for (size_t i = 0; i < list->count; i++) {
        if (list->items[i]->is_tested && found)
            return NULL;
        found = list->items[i]->is_tested ? &list->items[i]->site : found;
    }
    return found;
}

/* For the lines that name none: that of --host, or else the first of the only tested site. */
static char *choose_host(const struct test *test)
{
    const char *given = command_option(test->command, OPTION_HOST);
    if (given)
        return span_copy_lower(span_of(given));
    const struct site *site = find_tested(&test->proposed_sites);
    if (site && find_tested(&test->present_sites))
        site = find_tested(&test->present_sites);
    for (size_t i = 0; site && i < site->hosts.count; i++)
        if (site->hosts.items[i][0] != '*')
            return memory_copy_text(site->hosts.items[i]);
    return site ? memory_format("any%s", site->hosts.items[0] + 1) : NULL;
}

/* ---- The verb ---- */

static const char *name_failure(size_t index)
{
    return index < CHANGE_KIND_COUNT    ? change_kind_name(index)
           : index == CHANGE_KIND_COUNT ? UNTESTED
                                        : NULL;
}

static bool read_options(struct test *test)
{
    struct command *command = test->command;
    if (command_option(command, OPTION_PRUNE) && command_option(command, OPTION_SITE))
        return MISUSE(command, "--prune is for all of a file's sites, and --site for one");
    if (command->options[OPTION_HOST].count > 1)
        return MISUSE(command, "--host is for the lines that name no host, so give only one");
    struct trace holder = {0};
    bool valid = command_require(command, OPTION_LOG) && offline_log_format(command, &holder) &&
                 (!command_option(command, OPTION_FAIL_ON) ||
                  offline_choices(command, OPTION_FAIL_ON, NULL, name_failure, &test->failing));
    test->format = holder.log_format;
    return valid;
}

static json_t *play_logs(struct test *test)
{
    struct command *command = test->command;
    const struct word_list *logs = &command->options[OPTION_LOG];
    test->host = choose_host(test);
    struct review *review = review_create(&test->present_sites, &test->proposed_sites, test->host);
    bool is_played = true;
    for (size_t i = 0; is_played && i < logs->count; i++)
        is_played = review_play(review, logs->items[i], test->format, &test->progress.observer,
                                &command->error);
    progress_clear(&test->progress);
    json_t *report = is_played ? review_report(review, &command->error) : NULL;
    review_free(review);
    return report;
}

static bool judge(struct test *test, const json_t *report)
{
    for (size_t i = 0; i < test->failing.count; i++) {
        int64_t count = field_integer(json_object_get(report, "kinds"), test->failing.items[i]);
        if (strcmp(test->failing.items[i], UNTESTED) == 0 &&
            field_is_true(report, "has_untested_changes"))
            return FAIL(&test->command->error,
                        "--fail-on: a rule that the log cannot test has changed");
        if (count)
            return FAIL(&test->command->error,
                        "--fail-on: a change of the kind %s affects %lld of the requests",
                        test->failing.items[i], (long long)count);
    }
    return true;
}

bool site_test_verb(struct command *command)
{
    struct test test = {.command = command};
    progress_start(&test.progress);
    bool is_ready = read_options(&test) && read_definitions(&test) && list_present(&test) &&
                    list_proposed(&test);
    json_t *report = is_ready ? play_logs(&test) : NULL;
    bool passes =
        display_reply(command, json_incref(report), site_test_report_show) && judge(&test, report);
    json_decref(report);
    json_decref(test.present);
    json_decref(test.proposed);
    site_list_free(&test.present_sites);
    site_list_free(&test.proposed_sites);
    log_format_free(test.format);
    words_free(&test.failing);
    free(test.host);
    return passes;
}
