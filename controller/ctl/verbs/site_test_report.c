#include "controller/ctl/verbs/site_test_report.h"

#include <inttypes.h>

#include "common/base/json_fields.h"
#include "controller/ctl/display.h"
#include "controller/ctl/terminal.h"
#include "controller/review/changes.h"

/* Of each kind but the first, whose changes are all shown. */
enum {
    CHANGES_SHOWN = 20
};

static const char *requests(int64_t count)
{
    return count == 1 ? "request" : "requests";
}

static void show_side(const char *title, const json_t *side)
{
    bool has_setter = field_is_set(side, "by");
    terminal_line(stdout, "    %-9s %s%s%s%s", title, field_text(side, "does"),
                  has_setter ? " [" : "", field_text(side, "by"), has_setter ? "]" : "");
}

static void show_example(const json_t *example)
{
    terminal_line(stdout, "    %-9s %s %s%s%s%s (%s:%" PRId64 ")",
                  "example:", field_text(example, "method"), field_text(example, "host"),
                  field_text(example, "target"), field_is_set(example, "client") ? " from " : "",
                  field_text(example, "client"), field_text(example, "log"),
                  field_integer(example, "line"));
    if (field_is_set(example, "proposed") &&
        !json_equal(json_object_get(example, "present"), json_object_get(example, "proposed")))
        terminal_line(stdout, "%14s%s%s-> %s", "", field_text(example, "present"),
                      field_is_set(example, "present") ? " " : "", field_text(example, "proposed"));
}

static void show_change(const json_t *change)
{
    int64_t count = field_integer(change, "requests");
    const char *site = field_text(change, "site");
    terminal_line(stdout, "  %" PRId64 " %s%s%s", count, requests(count), *site ? " to " : "",
                  site);
    show_side("now:", json_object_get(change, "present"));
    show_side("proposed:", json_object_get(change, "proposed"));
    const json_t *examples = json_object_get(change, "examples");
    for (size_t i = 0; i < json_array_size(examples); i++)
        show_example(json_array_get(examples, i));
}

static void show_kind(const json_t *report, enum change_kind kind)
{
    const json_t *changes = json_object_get(report, "changes");
    int64_t count = field_integer(json_object_get(report, "kinds"), change_kind_name(kind));
    if (count)
        printf("\n%s: %" PRId64 " %s\n", change_kind_title(kind), count, requests(count));
    size_t found = 0;
    for (size_t i = 0; i < json_array_size(changes); i++) {
        const json_t *change = json_array_get(changes, i);
        if (strcmp(field_text(change, "kind"), change_kind_name(kind)) == 0 &&
            (kind == CHANGE_PUBLIC || ++found <= CHANGES_SHOWN))
            show_change(change);
    }
    if (found > CHANGES_SHOWN)
        printf("  There are %zu more; --json shows them all.\n", found - CHANGES_SHOWN);
}

static void show_rules(const char *title, const json_t *rows, bool has_reads)
{
    const struct display_column columns[] = {
        {"SITE", "site", DISPLAY_TEXT},
        {"VERSION", "side", DISPLAY_TEXT},
        {"RULE", "rule", DISPLAY_TEXT},
        {has_reads ? "LOOKS AT" : NULL, "reads", DISPLAY_TEXT},
        {"CHANGED", "changed", DISPLAY_TEXT},
        {0},
    };
    if (!json_array_size(rows))
        return;
    printf("\n%s\n", title);
    display_table(columns, rows);
}

static void show_summary(const json_t *report)
{
    int64_t played = field_integer(report, "requests");
    int64_t public =
        field_integer(json_object_get(report, "kinds"), change_kind_name(CHANGE_PUBLIC));
    printf("Of %" PRId64 " %s, %" PRId64 " would change, and %" PRId64 " would become public.\n",
           played, requests(played), field_integer(report, "changed"), public);
    if (field_is_true(report, "has_untested_changes"))
        puts("Rules that the log cannot test have changed too. They are listed below.");
    if (field_integer(report, "for_other_hosts"))
        printf("Not played, since they are for other hosts: %" PRId64 ".\n",
               field_integer(report, "for_other_hosts"));
}

void site_test_report_show(const struct command *command, const json_t *report)
{
    (void)command;
    show_summary(report);
    for (enum change_kind kind = 0; kind < CHANGE_KIND_COUNT; kind++)
        show_kind(report, kind);
    puts("\nWhat the log cannot show:");
    display_lines("  ", json_object_get(report, "notes"));
    show_rules("These rules look at what the log lacks, so check them with 'surrogatectl explain':",
               json_object_get(report, "untested_rules"), true);
    show_rules("No request matched these rules:", json_object_get(report, "unmatched_rules"),
               false);
}
