/* A command line, parsed: what a verb is given. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"

/* The table in command.c has a row for each. */
enum option {
    OPTION_CONTROLLER,
    OPTION_TOKEN_FILE,
    OPTION_SYSTEM_CA,
    OPTION_ALLOW_PLAINTEXT,
    OPTION_JSON,
    OPTION_HELP,
    OPTION_VERSION,
    OPTION_HOST,
    OPTION_ORIGIN,
    OPTION_PRESERVE_HOST,
    OPTION_DEFAULT_TTL,
    OPTION_PROBE_PATH,
    OPTION_SET,
    OPTION_UNSET,
    OPTION_IF_VERSION,
    OPTION_AT_VERSION,
    OPTION_FILE,
    OPTION_ALGORITHM,
    OPTION_PRUNE,
    OPTION_DRY_RUN,
    OPTION_COMPARE,
    OPTION_KEEP,
    OPTION_SITEMAP,
    OPTION_PREFIX,
    OPTION_TAG,
    OPTION_SOFT,
    OPTION_WAIT,
    OPTION_SURROGATE,
    OPTION_SITE,
    OPTION_PERIOD,
    OPTION_LAST,
    OPTION_FROM,
    OPTION_TO,
    OPTION_BY,
    OPTION_STEP,
    OPTION_CSV,
    OPTION_HEADER,
    OPTION_METHOD,
    OPTION_CLIENT,
    OPTION_COUNTRY,
    OPTION_NO_PROBE,
    OPTION_REQUEST_ID,
    OPTION_ORIGIN_REQUEST_ID,
    OPTION_STATUS,
    OPTION_CACHE,
    OPTION_FOLLOW,
    OPTION_PRESENT,
    OPTION_FAIL_ON,
    OPTION_ROLE,
    OPTION_ALLOW_HOST,
    OPTION_ALLOW_ORIGIN,
    OPTION_FORCE,
    OPTION_LIMIT,
    OPTION_SEARCH,
    OPTION_ORIGINS,
    OPTION_CERT,
    OPTION_KEY,
    OPTION_ALL,
    OPTION_RTT,
    OPTION_SURROGATES,
    OPTION_OBJECTS,
    OPTION_LOG,
    OPTION_TRACE,
    OPTION_LOG_FORMAT,
    OPTION_CAPACITY,
    OPTION_BANDWIDTH,
    OPTION_POLICY,
    OPTION_OBJECTIVE,
    OPTION_RP_PERIOD,
    OPTION_TIME_BUDGET,
    OPTION_ROUNDS,
    OPTION_SEED,
    OPTION_SUMMARY,
    OPTION_STATIC_SHARE,
    OPTION_COOPERATION,
    OPTION_PLACEMENT_INTERVAL,
    OPTION_DEMAND_HALF_LIFE,
    OPTION_ORIGIN_BIAS,
    OPTION_ORIGIN_WEIGHT,
    OPTION_CHARGE,
    OPTION_WARM_UP,
    OPTION_PLACES,
    OPTION_LONGEST_RTT,
    OPTION_NODES,
    OPTION_ALPHA,
    OPTION_BETA,
    OPTION_EDGES,
    OPTION_PAGES,
    OPTION_LINKS,
    OPTION_SIZES,
    OPTION_MEDIAN_SIZE,
    OPTION_LARGEST_SIZE,
    OPTION_DIR,
    OPTION_REQUESTS,
    OPTION_DURATION,
    OPTION_MODEL,
    OPTION_ZIPF,
    OPTION_REGIONAL,
    OPTION_CROWD,
    OPTION_CROWD_AT,
    OPTION_CROWD_FOR,
    OPTION_TARGET,
    OPTION_SPEED,
    OPTION_RECORD,
    OPTION_COUNT
};

/* A list of options, in the order of the help. */
#define OPTION_LIST(...) ((const enum option[]){__VA_ARGS__, OPTION_COUNT})

/* Those that every verb takes. */
extern const enum option *const command_general_options;

/* It points into argv. */
struct word_list {
    const char **items;
    size_t count;
};

struct command {
    struct word_list words;                 /* all that is not an option */
    struct word_list arguments;             /* the words after the verb's own */
    struct word_list options[OPTION_COUNT]; /* a flag without a value has "" */
    struct client *client;                  /* made by the first call */
    struct error error;
    bool misused; /* the error is one of usage */
};

/* Returns false with the command's error set. */
typedef bool command_verb(struct command *command);

#define MISUSE(command, ...) ((command)->misused = true, FAIL(&(command)->error, __VA_ARGS__))

/* Options may stand anywhere before a "--". Call command_free whatever the result. */
bool command_parse(struct command *command, int argc, char **argv);
void command_free(struct command *command);

/* The option's last value, else that of its variable, else NULL. */
const char *command_option(const struct command *command, enum option option);

/* As it is typed, without the dashes. */
const char *command_option_name(enum option option);

/* The option that a word names, if its value is the next word; else OPTION_COUNT. */
enum option command_option_taking_value(const char *word);

/* Fails if it lacks the option. */
bool command_require(struct command *command, enum option option);

/* Whether the option is general or in the list, which may be NULL. */
bool command_allows(const enum option *list, enum option option);

/* Fails if it has any other. */
bool command_check_options(struct command *command, const enum option *allowed, const char *verb);

/* Prints the help of the options in a list, as it reads for `verb` or NULL. */
void command_print_options(const enum option *which, const char *verb);
