#include "controller/ctl/command.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/base/spelling.h"
#include "common/cost/cost.h"

static const struct option_row {
    const char *name;
    const char *argument; /* NULL: it takes none */
    const char *help;
    const char *variable;
    bool repeatable;
} rows[OPTION_COUNT] = {
    [OPTION_CONTROLLER] = {"controller", "URL",
                           "The controller; one for each [http://127.0.0.1:7480]",
                           .variable = "SURROGATECTL_CONTROLLER", .repeatable = true},
    [OPTION_TOKEN_FILE] = {"token-file", "FILE", "A token, such as the controller's admin.token",
                           .variable = "SURROGATECTL_TOKEN_FILE"},
    [OPTION_SYSTEM_CA] = {"system-ca",
                          .help = "Trust the system's authorities, as for a proxy that adds TLS"},
    [OPTION_ALLOW_PLAINTEXT] = {"allow-plaintext",
                                .help = "Send the token over plain HTTP beyond loopback"},
    [OPTION_JSON] = {"json", .help = "Print JSON in place of tables"},
    [OPTION_HELP] = {"help", .help = "Show this help, or a verb's"},
    [OPTION_VERSION] = {"version", .help = "Show the version"},
    [OPTION_HOST] = {"host", "HOST", "A host that clients ask for, or '*'; repeatable",
                     .repeatable = true},
    [OPTION_ORIGIN] = {"origin", "URL", "An origin, in order of preference; repeatable",
                       .repeatable = true},
    [OPTION_PRESERVE_HOST] = {"preserve-host", .help = "Ask the origin under the client's host"},
    [OPTION_DEFAULT_TTL] = {"default-ttl", "TIME",
                            .help = "The lifetime of a reply that states none"},
    [OPTION_PROBE_PATH] = {"probe-path", "PATH", .help = "What the RTT probe asks the origin for"},
    [OPTION_SET] = {"set", "KEY=VALUE", .repeatable = true,
                    .help = "Any other key of a site; repeatable"},
    [OPTION_UNSET] = {"unset", "KEY", .repeatable = true, .help = "Remove a key; repeatable"},
    [OPTION_IF_VERSION] = {"if-version", "N",
                           .help = "Fail unless the site is still at this version"},
    [OPTION_AT_VERSION] = {"at-version", "N", .help = "This version, and not the current one"},
    [OPTION_FILE] = {"file", "FILE", .help = "Read it from a file, or with - from standard input"},
    [OPTION_ALGORITHM] = {"algorithm", "NAME", .help = "Use this one and not the controller's"},
    [OPTION_PRUNE] = {"prune", .help = "Also delete, and purge, the sites that the file lacks"},
    [OPTION_DRY_RUN] = {"dry-run", .help = "Compute it, and push nothing"},
    [OPTION_COMPARE] = {"compare", .help = "Show what each algorithm would gain, and push nothing"},
    [OPTION_KEEP] = {"keep", .help = "Use the --algorithm for all later placements too"},
    [OPTION_SITEMAP] = {"sitemap", "PATH", "A sitemap on the site's origin; repeatable",
                        .repeatable = true},
    [OPTION_PREFIX] = {"prefix", "PATH", .help = "All that begins so; / is the whole site"},
    [OPTION_TAG] = {"tag", "TAG", "All that has this Surrogate-Key or Cache-Tag; repeatable",
                    .repeatable = true},
    [OPTION_SOFT] = {"soft", .help = "Make it stale, and keep it for revalidation"},
    [OPTION_WAIT] = {"wait", .help = "Wait until it has ended, and show it"},
    [OPTION_SURROGATE] = {"surrogate", "NAME",
                          "Only this surrogate; repeatable for pins and prefetches",
                          .repeatable = true},
    [OPTION_SITE] = {"site", "NAME", "Only this site's traffic", .repeatable = true},
    [OPTION_PERIOD] = {"period", "PERIOD",
                       .help = "2026-03, 2026-03-01, today, this-month, last-month"},
    [OPTION_LAST] = {"last", "TIME", .help = "So much time up to now: 15m, 7d"},
    [OPTION_FROM] = {"from", "TIME", .help = "Since then: 2026-03-01 or 2026-03-01T12:00:00Z"},
    [OPTION_TO] = {"to", "TIME", .help = "Until then"},
    [OPTION_BY] = {"by", "WHAT", .help = "A row for each [surrogate], site, or step of time"},
    [OPTION_STEP] = {"step", "TIME|month", .help = "With --by time: how long a row is"},
    [OPTION_CSV] = {"csv", .help = "Print CSV, for a spreadsheet"},
    [OPTION_HEADER] = {"header", "LINE", "A header of the request, as 'Name: value'; repeatable",
                       .repeatable = true},
    [OPTION_METHOD] = {"method", "NAME", .help = "The request's method [GET]"},
    [OPTION_CLIENT] = {"client", "ADDRESS",
                       .help = "The client's address, for rules on addresses and countries"},
    [OPTION_COUNTRY] = {"country", "CODE", .help = "The client's country, such as DE"},
    [OPTION_REQUEST_ID] = {"request-id", "ID", .help = "The X-Request-Id of a reply"},
    [OPTION_ORIGIN_REQUEST_ID] = {"origin-request-id", "ID",
                                  .help = "The X-Request-Id that an origin was sent"},
    [OPTION_STATUS] = {"status", "STATUS", .help = "Only this status or class: 404, 5xx"},
    [OPTION_CACHE] = {"cache", "OUTCOME", .help = "Only this outcome: dynamic, origin, error..."},
    [OPTION_FOLLOW] = {"follow", .help = "Go on printing requests as they end"},
    [OPTION_PRESENT] = {"present", "FILE", .help = "The present sites [those of the controller]"},
    [OPTION_FAIL_ON] = {"fail-on", "LIST",
                        .help = "Exit with 1 on such changes, as public,untested"},
    [OPTION_NO_PROBE] = {"no-probe", .help = "Do not ask the origin what it answers now"},
    [OPTION_ROLE] = {"role", "ROLE", .help = "admin, read, edit, purge or join"},
    [OPTION_ALLOW_HOST] = {"allow-host", "HOST", "A host or *.HOST that it may claim; repeatable",
                           .repeatable = true},
    [OPTION_ALLOW_ORIGIN] = {"allow-origin", "WHERE",
                             "public, a network or a name, and :PORT; repeatable",
                             .repeatable = true},
    [OPTION_FORCE] = {"force", .help = "Even if that cuts surrogates off"},
    [OPTION_LIMIT] = {"limit", "N|all", .help = "How many of the newest records [100]"},
    [OPTION_SEARCH] = {"search", "TEXT", .help = "Only the rows that have this text, in any case"},
    [OPTION_ORIGINS] = {"origins", "N", .help = "At most so many origins [all]"},
    [OPTION_CERT] = {"cert", "FILE", .help = "The chain in PEM, in any order"},
    [OPTION_KEY] = {"key", "FILE", .help = "Its key in PEM, not encrypted"},
    [OPTION_ALL] = {"all", .help = "Replace all of its certificates and keys, due or not"},
    [OPTION_RTT] = {"rtt", "FILE", .help = "A matrix of round-trip times in ms between places"},
    [OPTION_SURROGATES] = {"surrogates", "LIST",
                           .help = "The places with a surrogate [all but the origins]"},
    [OPTION_OBJECTS] = {"objects", "FILE",
                        .help = "A table of path, size, requests; optionally surrogate, site"},
    [OPTION_LOG] = {"log", "FILE", .repeatable = true,
                    .help = "An access log in its place, or SURROGATE=FILE; repeatable"},
    [OPTION_TRACE] = {"trace", "FILE", .repeatable = true,
                      .help = "A table of time, path, size, or an access log; repeatable"},
    [OPTION_LOG_FORMAT] = {"log-format", "FORMAT",
                           .help = "The nginx log_format of the logs [any known format]"},
    [OPTION_CAPACITY] = {"capacity", "LIST",
                         .help = "Sizes, or shares of the distinct bytes: 512M,10%"},
    [OPTION_BANDWIDTH] = {"bandwidth", "RATE", .help = "Between any two places [100Mbit]"},
    [OPTION_POLICY] = {"policy", "LIST",
                       .help = "rp-cost, rp-adaptive, rp, lru, s3-fifo, gdsf, belady, or all"},
    [OPTION_OBJECTIVE] = {"objective", "NAME",
                          .help = "What the cost is a mean over: [requests] or bytes"},
    [OPTION_RP_PERIOD] = {"rp-period", "TIME", .help = "The period of rp [2d]"},
    [OPTION_TIME_BUDGET] = {"time-budget", "TIME",
                            .help = "For the bound's search [1s, and 30s for optimize]"},
    [OPTION_ROUNDS] = {"rounds", "N",
                       .help = "Limit that search by rounds, for a repeatable result"},
    [OPTION_SEED] = {"seed", "N", .help = "For the algorithm random [0]"},
    [OPTION_SUMMARY] = {"summary", .help = "Leave the lists of objects out of the JSON"},
    [OPTION_STATIC_SHARE] = {"static-share", "LIST",
                             .help = "The part of the capacity that pushes may take [0.5]"},
    [OPTION_COOPERATION] = {"cooperation", "LIST",
                            .help = "Whether a miss may go to a peer: [on], off, or all"},
    [OPTION_PLACEMENT_INTERVAL] = {"placement-interval", "TIME",
                                   .help = "How often to place [a tenth of the trace]"},
    [OPTION_DEMAND_HALF_LIFE] = {"demand-half-life", "TIME",
                                 .help = "The age at which a request counts half [6 intervals]"},
    [OPTION_ORIGIN_BIAS] = {"origin-bias", "TIME[/TIME]",
                            .help = "A fixed detour to a peer, for small/large objects"},
    [OPTION_ORIGIN_WEIGHT] = {"origin-weight", "R",
                              .help =
                                  "How much origin bytes count beside time [" COST_USUAL_WEIGHT_TEXT
                                  "]"},
    [OPTION_CHARGE] = {"charge", "WHAT",
                       .help = "What an object takes: its [size], or disk, as in a real store"},
    [OPTION_WARM_UP] = {"warm-up", "TIME",
                        .help = "Leave so much of the trace out of the figures [0]"},
    [OPTION_PLACES] = {"places", "N", .help = "How many surrogates, beside the origin [20]"},
    [OPTION_LONGEST_RTT] = {"longest-rtt", "TIME",
                            .help = "Between the two farthest places [300ms]"},
    [OPTION_NODES] = {"nodes", "N", .help = "The routers of a Waxman network [1008]"},
    [OPTION_ALPHA] = {"alpha", "R", .help = "Its chance of a link between the nearest [0.2]"},
    [OPTION_BETA] = {"beta", "R",
                     .help = "How far its links reach, as a share of the diagonal [0.05]"},
    [OPTION_EDGES] = {"edges", "FILE",
                      .help = "In its place, a list of links between autonomous systems"},
    [OPTION_PAGES] = {"pages", "N", .help = "How many objects [3000]"},
    [OPTION_LINKS] = {"links", "N", .help = "Links from each, on average [8]"},
    [OPTION_SIZES] = {"sizes", "NAME", .help = "[log-t], lognormal or equal"},
    [OPTION_MEDIAN_SIZE] = {"median-size", "SIZE", .help = "[10K]"},
    [OPTION_LARGEST_SIZE] = {"largest-size", "SIZE", .help = "[100 times the median]"},
    [OPTION_DIR] = {"dir", "DIR",
                    .help = "Also write the objects into this new folder, for an origin"},
    [OPTION_REQUESTS] = {"requests", "N", .help = "How many [100000]"},
    [OPTION_DURATION] = {"duration", "TIME", .help = "Over what time [1h]"},
    [OPTION_MODEL] = {"model", "NAME",
                      .help = "[zipf] draws, walk along the links, or media that comes and goes"},
    [OPTION_ZIPF] = {"zipf", "R", .help = "How steeply popularity falls [0.8]"},
    [OPTION_REGIONAL] = {"regional", "R",
                         .help =
                             "The share of requests that follow their surrogate's own taste [0]"},
    [OPTION_CROWD] = {"crowd", "R", .help = "The share of requests that are a flash crowd [0]"},
    [OPTION_CROWD_AT] = {"crowd-at", "TIME", .help = "When it begins [half way]"},
    [OPTION_CROWD_FOR] = {"crowd-for", "TIME",
                          .help = "How long it lasts [a tenth of the duration]"},
    [OPTION_TARGET] = {"target", "[NAME=]URL",
                       .help = "A surrogate's client port; repeatable [those of the controller]",
                       .repeatable = true},
    [OPTION_SPEED] = {"speed", "R", .help = "How many times the trace's own pace [1]"},
    [OPTION_RECORD] = {"record", "FILE", .help = "Write a row of CSV for each request"},
};

const enum option *const command_general_options =
    OPTION_LIST(OPTION_CONTROLLER, OPTION_TOKEN_FILE, OPTION_SYSTEM_CA, OPTION_ALLOW_PLAINTEXT,
                OPTION_JSON, OPTION_HELP, OPTION_VERSION);

/* Where an option means something else to one verb. */
static const struct {
    const char *verb;
    enum option option;
    const char *argument;
    const char *help;
} rewordings[] = {
    {"top", OPTION_LIMIT, "N", "How many [20]"},
    {"rtt", OPTION_FROM, "TEXT", "Only the rows whose names have this text"},
    {"rtt", OPTION_TO, "TEXT", "Only the columns whose names have it, such as origin:shop"},
    {"logs", OPTION_LIMIT, "N", "How many of the newest requests, up to 1000 [100]"},
    {"logs", OPTION_SURROGATE, "NAME", "Ask only this surrogate"},
    {"logs", OPTION_CLIENT, "ADDRESS", "Only this client, or a network such as 192.0.2.0/24"},
    {"logs", OPTION_TARGET, "TEXT", "Only requests with this in their path or query"},
    {"clients", OPTION_LIMIT, "N", "How many, up to 100 [20]"},
    {"clients", OPTION_SURROGATE, "NAME", "Ask only this surrogate"},
    {"clients", OPTION_CLIENT, "ADDRESS", "Only this client, or a network such as 192.0.2.0/24"},
    {"clients", OPTION_TARGET, "TEXT", "Only requests with this in their path or query"},
    {"purge", OPTION_DRY_RUN, NULL, "Check it and show any warnings, and purge nothing"},
    {"apply", OPTION_DRY_RUN, NULL, "Check it and show the changes, and make none"},
    {"sites", OPTION_LOG, "FILE", "An access log; repeatable"},
    {"sites", OPTION_SITE, "NAME", "The site's name, or the one site of the file to test"},
    {"sites", OPTION_PRUNE, NULL, "Take the sites that the file lacks as deleted"},
    {"accounts", OPTION_SURROGATE, "NAME", "Only this surrogate's traffic"},
    {"tokens", OPTION_SITE, "NAME", "Only this site; repeatable for read and edit"},
    {"tokens", OPTION_SURROGATE, "NAME", "The only name that a join token may join under"},
    {"plan", OPTION_ORIGIN, "PLACE", "The origin's place, or SITE=PLACE; repeatable"},
    {"plan", OPTION_ALGORITHM, "LIST", "Algorithms to compare, or all [il2p]"},
    {"plan", OPTION_CAPACITY, "LIST", "Each surrogate's, to compare: 512M,10%; or one's: Paris=2G"},
    {"simulate", OPTION_OBJECTIVE, "LIST", "What rp-adaptive works for: [bytes], hits, or all"},
    {"simulate", OPTION_RTT, "FILE",
     "A matrix of RTTs in ms. With it, a whole fleet is simulated:"},
    {"simulate", OPTION_ORIGIN, "PLACE", "The origin's place, or SITE=PLACE; repeatable"},
    {"simulate", OPTION_ALGORITHM, "LIST", "Algorithms to compare, or all [auto]"},
    {"simulate", OPTION_ORIGIN_WEIGHT, "LIST",
     "How much origin bytes count beside time; one value without --rtt [" COST_USUAL_WEIGHT_TEXT
     "]"},
    {"simulate", OPTION_ROUNDS, "N", "Of each search by optimize [20]"},
    {"simulate", OPTION_STEP, "TIME", "Also give the figures for each such step of the trace"},
    {"generate", OPTION_SEED, "N", "The same seed gives the same output [0]"},
    {"generate", OPTION_OBJECTS, "FILE", "A table of path and size, and for walks links"},
    {"generate", OPTION_RTT, "FILE", "Take the places from this matrix"},
    {"generate", OPTION_ORIGIN, "PLACE", "The origin's place in it"},
    {"replay", OPTION_HOST, "HOST", "The Host to ask for [the trace's site, or the target's]"},
    {"replay", OPTION_DIR, "DIR", "Compare each body with its file in this folder"},
    {"replay", OPTION_STEP, "TIME", "Also give the figures for each such step of the trace"},
};

static void append(struct word_list *list, const char *word)
{
    list->items = memory_resize(list->items, list->count + 1, sizeof *list->items);
    list->items[list->count++] = word;
}

static const struct option_row *find_option(struct command *command, const char *word)
{
    const char *start = strcmp(word, "-h") == 0 ? "help" : word + strspn(word, "-");
    char name[64];
    snprintf(name, sizeof name, "%.*s", (int)strcspn(start, "="), start);
    struct spelling spelling = {.typed = name};
    for (size_t i = 0; i < OPTION_COUNT; i++) {
        if (strcmp(name, rows[i].name) == 0)
            return &rows[i];
        spelling_offer(&spelling, rows[i].name);
    }
    command->misused = true;
    error_set(&command->error, "unknown option %.*s; the nearest is --%s", (int)strcspn(word, "="),
              word, spelling.nearest);
    return NULL;
}

/* Reads the option at argv[*next], and its value if it takes one. */
static bool read_option(struct command *command, char **argv, int *next)
{
    const char *word = argv[(*next)++];
    const struct option_row *row = find_option(command, word);
    if (!row)
        return false;
    const char *equals = strchr(word, '=');
    const char *value = equals ? equals + 1 : "";
    if (equals && !row->argument)
        return MISUSE(command, "--%s takes no value", row->name);
    if (!equals && row->argument && argv[*next] && strncmp(argv[*next], "--", 2) != 0)
        value = argv[(*next)++];
    if (row->argument && *value == '\0')
        return MISUSE(command, "--%s needs a value: --%s %s", row->name, row->name, row->argument);

    struct word_list *values = &command->options[row - rows];
    if (!row->repeatable)
        values->count = 0; /* The last wins, so that one can override an alias. */
    append(values, value);
    return true;
}

bool command_parse(struct command *command, int argc, char **argv)
{
    bool options_ended = false;
    for (int next = 1; next < argc;) {
        const char *word = argv[next];
        if (options_ended || word[0] != '-' || word[1] == '\0') {
            append(&command->words, argv[next++]);
        } else if (strcmp(word, "--") == 0) {
            options_ended = true;
            next++;
        } else if (!read_option(command, argv, &next)) {
            return false;
        }
    }
    return true;
}

void command_free(struct command *command)
{
    free(command->words.items);
    for (size_t i = 0; i < OPTION_COUNT; i++)
        free(command->options[i].items);
}

const char *command_option(const struct command *command, enum option option)
{
    if (command->options[option].count)
        return command->options[option].items[command->options[option].count - 1];
    const char *value = rows[option].variable ? getenv(rows[option].variable) : NULL;
    return value && *value ? value : NULL;
}

const char *command_option_name(enum option option)
{
    return rows[option].name;
}

enum option command_option_taking_value(const char *word)
{
    enum option option = strncmp(word, "--", 2) == 0 ? 0 : OPTION_COUNT;
    while (option < OPTION_COUNT &&
           !(rows[option].argument && strcmp(word + 2, rows[option].name) == 0))
        option++;
    return option;
}

bool command_require(struct command *command, enum option option)
{
    return command_option(command, option) || MISUSE(command, "--%s is missing", rows[option].name);
}

static bool is_listed(const enum option *list, enum option option)
{
    while (list && *list != option && *list != OPTION_COUNT)
        list++;
    return list && *list == option;
}

bool command_allows(const enum option *list, enum option option)
{
    return is_listed(command_general_options, option) || is_listed(list, option);
}

bool command_check_options(struct command *command, const enum option *allowed, const char *verb)
{
    for (enum option i = 0; i < OPTION_COUNT; i++)
        if (command->options[i].count && !command_allows(allowed, i))
            return MISUSE(command, "\"%s\" does not take --%s", verb, rows[i].name);
    return true;
}

static struct option_row wording_of(enum option option, const char *verb)
{
    struct option_row row = rows[option];
    for (size_t i = 0; verb && i < COUNT_OF(rewordings); i++) {
        if (rewordings[i].option == option && strcmp(rewordings[i].verb, verb) == 0) {
            row.argument = rewordings[i].argument;
            row.help = rewordings[i].help;
        }
    }
    return row;
}

void command_print_options(const enum option *which, const char *verb)
{
    for (; which && *which != OPTION_COUNT; which++) {
        struct option_row row = wording_of(*which, verb);
        char flag[64];
        snprintf(flag, sizeof flag, "--%s %s", row.name, row.argument ? row.argument : "");
        printf("  %-25s %s\n", flag, row.help);
        if (row.variable)
            printf("  %-25s (or the variable %s)\n", "", row.variable);
    }
}
