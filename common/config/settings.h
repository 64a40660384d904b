/*
 * One table of settings gives a daemon its flags, its variables, its file keys and its help.
 * --cache-dir is PREFIX_CACHE_DIR and cache_dir. The flag wins, then the variable, then the file.
 * --help, --version, --config and --check come with every table.
 */
#pragma once

#include "common/base/address.h"
#include "common/base/networks.h"
#include "common/base/words.h"
#include "common/config/origin_bias.h"

enum {
    EXIT_USAGE = 2,
    SETTINGS_RUN = -1
};

/* Each names the C type that is stored at the setting's offset. */
enum setting_type {
    SETTING_TEXT,          /* char *, NULL if not set */
    SETTING_BOOLEAN,       /* bool; the flag takes no argument */
    SETTING_NUMBER,        /* int64_t, within least and most */
    SETTING_NUMBER_OR_OFF, /* the same, or 0 for "off" */
    SETTING_SIZE,          /* int64_t of bytes, within least and most */
    SETTING_SIZE_OR_OFF,   /* the same, or 0 for "off" */
    SETTING_TIME,          /* int64_t of microseconds, within least and most */
    SETTING_TIME_OR_OFF,   /* the same, or 0 for "off" */
    SETTING_BIAS,          /* struct origin_bias */
    SETTING_RATIO,         /* double from 0 to `most`, or else to 1 */
    SETTING_SERVER,        /* struct server_url, with an empty text if not set */
    SETTING_SERVERS,       /* struct server_list; repeatable */
    SETTING_ADDRESS,       /* struct address, with length 0 if not set */
    SETTING_ADDRESSES,     /* struct address_list; repeatable */
    SETTING_NETWORKS,      /* struct networks; repeatable */
    SETTING_TEXTS,         /* struct words; repeatable */
};

struct address_list {
    struct address items[16];
    size_t count;
};

struct setting {
    const char *name; /* as the flag, without the leading dashes */
    enum setting_type type;
    size_t offset;
    const char *argument; /* the placeholder in the help */
    const char *fallback; /* the default, as a user would write it; NULL for none */
    const char *help;
    int64_t least;
    int64_t most;     /* 0: no upper limit */
    int default_port; /* makes SETTING_ADDRESSES those of servers, where a port is optional */
    bool (*check)(const char *text, struct error *error);
    bool needs_restart; /* for a daemon that takes new settings while it runs */
};

struct settings_program {
    const char *name;
    const char *variable_prefix; /* "SURROGATED_" */
    const char *summary;
    const struct setting *table;
    size_t count;

    /* Takes the file's `key = value` under [section], after a call with a NULL key. Optional. */
    bool (*read_section)(void *settings, const char *section, const char *key, const char *value,
                         struct error *error);

    /* Checks the settings against each other, and may fill in what follows from them. Optional. */
    bool (*validate)(void *settings, struct error *error);
};

/*
 * Fills the zeroed struct `settings`. Returns SETTINGS_RUN, or the status to exit with after it
 * has printed what was asked for or what is wrong. Call settings_free in either case.
 */
int settings_read(const struct settings_program *program, int argc, char **argv, void *settings);
void settings_free(const struct settings_program *program, void *settings);

/* For a running daemon: the same, with what is wrong in `error`. */
bool settings_read_again(const struct settings_program *program, int argc, char **argv,
                         void *settings, struct error *error);

/* Warns of each setting that needs a restart, and in which the two structs differ. */
void settings_warn_of_restart(const struct settings_program *program, const void *running,
                              const void *wanted);

/* true, yes, on or 1; false, no, off or 0. */
bool settings_parse_boolean(const char *text, bool *truth, struct error *error);

/* Takes the next item from a list that commas or spaces separate. */
bool settings_next_item(struct span *rest, struct span *item);
