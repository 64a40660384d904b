#include "controller/ctl/verbs/verbs.h"

#include <stdio.h>
#include <string.h>

#include "common/base/spelling.h"
#include "controller/ctl/offline/generate_verbs.h"
#include "controller/ctl/offline/plan_verb.h"
#include "controller/ctl/offline/replay_verb.h"
#include "controller/ctl/offline/simulate_fleet.h"
#include "controller/ctl/offline/simulate_verb.h"
#include "controller/ctl/verbs/account_verbs.h"
#include "controller/ctl/verbs/acme_verbs.h"
#include "controller/ctl/verbs/algorithm_verbs.h"
#include "controller/ctl/verbs/ca_verbs.h"
#include "controller/ctl/verbs/certificate_verbs.h"
#include "controller/ctl/verbs/insight_verbs.h"
#include "controller/ctl/verbs/log_verbs.h"
#include "controller/ctl/verbs/pin_verbs.h"
#include "controller/ctl/verbs/placement_verbs.h"
#include "controller/ctl/verbs/prefetch_verbs.h"
#include "controller/ctl/verbs/preset_verbs.h"
#include "controller/ctl/verbs/preview_verb.h"
#include "controller/ctl/verbs/purge_verbs.h"
#include "controller/ctl/verbs/routing_verbs.h"
#include "controller/ctl/verbs/site_change_verbs.h"
#include "controller/ctl/verbs/site_file_verbs.h"
#include "controller/ctl/verbs/site_test_verb.h"
#include "controller/ctl/verbs/site_verbs.h"
#include "controller/ctl/verbs/surrogate_verbs.h"
#include "controller/ctl/verbs/trust_verbs.h"

/* COMP_WORDS is of no use, since bash cuts it at the colons of a URL. */
static bool print_completion_script(struct command *command)
{
    (void)command;
    puts("# Load it with: source <(surrogatectl completion)\n"
         "_surrogatectl() {\n"
         "    local line=${COMP_LINE:0:COMP_POINT} words\n"
         "    read -ra words <<<\"$line\"\n"
         "    [[ $line != *[[:space:]] ]] || words+=('')\n"
         "    words=(\"${words[@]/#\\~\\//$HOME/}\")\n"
         "    mapfile -t COMPREPLY < <(\"${words[0]}\" " COMPLETION_FLAG
         " \"${words[@]:1}\" 2>/dev/null)\n"
         "}\n"
         "complete -o default -F _surrogatectl surrogatectl");
    return true;
}

#define SITE_OPTIONS                                                                         \
    OPTION_HOST, OPTION_ORIGIN, OPTION_PRESERVE_HOST, OPTION_DEFAULT_TTL, OPTION_PROBE_PATH, \
        OPTION_SET
#define PERIOD_OPTIONS OPTION_PERIOD, OPTION_LAST, OPTION_FROM, OPTION_TO, OPTION_SITE

const struct verb verbs[] = {
    {"status", NULL, "", 0, 0, insight_verbs_status,
     .help = "Show whether all is well, and what it saves"},
    {"explain", NULL, "URL", 1, 1, insight_verbs_explain,
     "Tell how each surrogate would serve it, and why",
     .options = OPTION_LIST(OPTION_HEADER, OPTION_METHOD, OPTION_CLIENT, OPTION_NO_PROBE)},
    {"top", NULL, "", 0, 0, insight_verbs_top, "List the objects requested most of late",
     .options = OPTION_LIST(OPTION_SITE, OPTION_LIMIT, OPTION_SEARCH)},
    {"logs", NULL, "", 0, 0, log_verbs_search, "Search the recent requests of all surrogates",
     .options = OPTION_LIST(OPTION_REQUEST_ID, OPTION_ORIGIN_REQUEST_ID, LOG_FILTER_OPTIONS,
                            OPTION_LIMIT, OPTION_FOLLOW)},
    {"clients", NULL, "", 0, 0, log_verbs_top_clients,
     "List the clients with the most recent requests",
     .options = OPTION_LIST(LOG_FILTER_OPTIONS, OPTION_LIMIT)},
    {"sites", "list", "", 0, 0, site_verbs_list, "List the sites",
     .options = OPTION_LIST(OPTION_SEARCH)},
    {"sites", "show", "NAME", 1, 1, site_verbs_show, "Show a site",
     .options = OPTION_LIST(OPTION_AT_VERSION)},
    {"sites", "rules", "NAME", 1, 1, site_verbs_rules,
     .help = "Show a site's pools and rules in plain words"},
    {"sites", "test", "FILE", 1, 1, site_test_verb, "Play a log, and list what a file would change",
     .options = OPTION_LIST(OPTION_LOG, OPTION_LOG_FORMAT, OPTION_PRESENT, OPTION_SITE, OPTION_HOST,
                            OPTION_PRUNE, OPTION_FAIL_ON)},
    {"sites", "preview", "NAME [URL]", 1, 2, preview_verb,
     "Check a file, and try a URL against it; store nothing",
     .options =
         OPTION_LIST(OPTION_FILE, OPTION_HEADER, OPTION_METHOD, OPTION_CLIENT, OPTION_COUNTRY)},
    {"sites", "put", "NAME", 1, 1, site_verbs_put, "Add a site, or replace all of it",
     .options = OPTION_LIST(SITE_OPTIONS, OPTION_FILE, OPTION_IF_VERSION)},
    {"sites", "set", "NAME [KEY=VALUE]...", 1, SIZE_MAX, site_change_verbs_set,
     "Change some keys of a site, and keep the others",
     .options = OPTION_LIST(SITE_OPTIONS, OPTION_UNSET, OPTION_FILE, OPTION_IF_VERSION)},
    {"sites", "edit", "NAME", 1, 1, site_change_verbs_edit, "Change a site in $VISUAL or $EDITOR",
     .options = OPTION_LIST(OPTION_FILE, OPTION_IF_VERSION)},
    {"sites", "versions", "NAME", 1, 1, site_change_verbs_versions,
     .help = "List a site's versions, the newest first"},
    {"sites", "diff", "NAME [FROM [TO]]", 1, 3, site_change_verbs_diff,
     .help = "Compare two versions, by default the last two"},
    {"sites", "rollback", "NAME [VERSION]", 1, 2, site_change_verbs_rollback,
     "Go back to a version, by default the one before", .options = OPTION_LIST(OPTION_IF_VERSION)},
    {"sites", "delete", "NAME", 1, 1, site_verbs_delete, "Delete a site, and purge it",
     .options = OPTION_LIST(OPTION_IF_VERSION)},
    {"sites", "preset", "[PRESET]", 0, 1, preset_verbs_show,
     .help = "List the presets, or show one; needs no controller"},
    {"presets", NULL, "", 0, 0, preset_verbs_list,
     .help = "Show the controller's presets in plain words"},
    {"export", NULL, "", 0, 0, site_file_verbs_export,
     .help = "Write all sites, as apply reads them"},
    {"apply", NULL, "FILE", 1, 1, site_file_verbs_apply,
     "Make the sites what a file says, all or none",
     .options = OPTION_LIST(OPTION_PRUNE, OPTION_DRY_RUN)},
    {"certificates", "show", "SITE", 1, 1, certificate_verbs_show,
     .help = "Show a site's certificate"},
    {"certificates", "put", "SITE", 1, 1, certificate_verbs_put,
     "Give every surrogate a site's certificate", .options = OPTION_LIST(OPTION_CERT, OPTION_KEY)},
    {"certificates", "delete", "SITE", 1, 1, certificate_verbs_delete,
     .help = "Delete a site's uploaded certificate"},
    {"acme", "status", "SITE", 1, 1, acme_verbs_status,
     "Show how each host of a site stands with ACME", .options = OPTION_LIST(OPTION_WAIT)},
    {"acme", "renew", "SITE", 1, 1, acme_verbs_renew, "Try a site's failed hosts again now",
     .options = OPTION_LIST(OPTION_ALL, OPTION_WAIT)},
    {"acme", "account", "", 0, 0, acme_verbs_account,
     .help = "Show the account at the certificate authority"},
    {"acme", "replace-key", "", 0, 0, acme_verbs_replace_key,
     .help = "Give that account a new key"},
    {"objects", "list", "SITE", 1, 1, site_verbs_list_objects,
     "List a site's listed and observed objects", .options = OPTION_LIST(OPTION_SEARCH)},
    {"objects", "put", "SITE [PATH]...", 1, SIZE_MAX, site_verbs_put_objects,
     "Replace a site's list of objects", .options = OPTION_LIST(OPTION_FILE)},
    {"objects", "add", "SITE [PATH]...", 1, SIZE_MAX, site_verbs_add_objects,
     "Add to a site's list of objects", .options = OPTION_LIST(OPTION_FILE)},
    {"objects", "forget", "SITE", 1, 1, site_verbs_forget_objects,
     .help = "Forget a site's observed objects and demand"},
    {"holders", NULL, "SITE PATH", 2, 2, site_verbs_holders, .help = "Find who holds an object"},
    {"surrogates", "list", "", 0, 0, surrogate_verbs_list, "List the surrogates",
     .options = OPTION_LIST(OPTION_SEARCH)},
    {"surrogates", "show", "NAME", 1, 1, surrogate_verbs_show, .help = "Show a surrogate"},
    {"surrogates", "delete", "NAME", 1, 1, surrogate_verbs_delete,
     .help = "Remove a surrogate, and shut it out"},
    {"surrogates", "drain", "NAME", 1, 1, surrogate_verbs_drain,
     .help = "Take a surrogate out of service, and keep it in the fleet"},
    {"surrogates", "undrain", "NAME", 1, 1, surrogate_verbs_undrain, .help = "Put it back"},
    {"routing", "show", "", 0, 0, routing_verbs_show, .help = "Show how clients are routed"},
    {"routing", "put", "", 0, 0, routing_verbs_put, "Set how clients are routed",
     .options = OPTION_LIST(OPTION_FILE)},
    {"rtt", NULL, "", 0, 0, surrogate_verbs_rtt, "Show the measured round-trip times",
     .options = OPTION_LIST(OPTION_FROM, OPTION_TO, OPTION_ORIGINS)},
    {"place", NULL, "", 0, 0, placement_verbs_place, "Compute a placement and push it",
     .options = OPTION_LIST(OPTION_ALGORITHM, OPTION_OBJECTIVE, OPTION_SEED, OPTION_DRY_RUN,
                            OPTION_COMPARE, OPTION_KEEP, OPTION_WAIT)},
    {"algorithm", "show", "", 0, 0, algorithm_verbs_show,
     .help = "Show which algorithm the controller places with"},
    {"algorithm", "set", "NAME", 1, 1, algorithm_verbs_set,
     .help = "Choose it, in place of --algorithm"},
    {"algorithm", "reset", "", 0, 0, algorithm_verbs_reset,
     .help = "Go back to the controller's --algorithm"},
    {"placements", "list", "", 0, 0, placement_verbs_list, .help = "List the placements"},
    {"placements", "show", "[ID]", 0, 1, placement_verbs_show,
     .help = "Show a placement, by default the current one"},
    {"placements", "objects", "[ID]", 0, 1, placement_verbs_objects, "List which objects go where",
     .options = OPTION_LIST(OPTION_SURROGATE)},
    {"pins", "list", "SITE", 1, 1, pin_verbs_list, "List a site's pins, and who holds them",
     .options = OPTION_LIST(OPTION_SEARCH)},
    {"pins", "add", "SITE [PATH]...", 1, SIZE_MAX, pin_verbs_add,
     "Keep objects on all surrogates, or on named ones",
     .options = OPTION_LIST(OPTION_FILE, OPTION_SURROGATE)},
    {"pins", "remove", "SITE [PATH]...", 1, SIZE_MAX, pin_verbs_remove, "Remove pins",
     .options = OPTION_LIST(OPTION_FILE)},
    {"prefetch", NULL, "SITE [PATH]...", 1, SIZE_MAX, prefetch_verbs_start,
     "Fill the caches from a list or a sitemap",
     .options = OPTION_LIST(OPTION_FILE, OPTION_SITEMAP, OPTION_SURROGATE, OPTION_WAIT)},
    {"prefetches", "list", "", 0, 0, prefetch_verbs_list, "List the prefetches",
     .options = OPTION_LIST(OPTION_SEARCH)},
    {"prefetches", "show", "ID", 1, 1, prefetch_verbs_show,
     .help = "Show a prefetch's progress and failures"},
    {"prefetches", "cancel", "ID", 1, 1, prefetch_verbs_cancel, .help = "Cancel a prefetch"},
    {"purge", NULL, "SITE [PATH]...", 1, SIZE_MAX, purge_verbs_start,
     "Purge from every surrogate, by path, prefix or tag",
     .options = OPTION_LIST(OPTION_FILE, OPTION_PREFIX, OPTION_TAG, OPTION_SOFT, OPTION_DRY_RUN,
                            OPTION_WAIT)},
    {"purges", "list", "", 0, 0, purge_verbs_list, "List the purges",
     .options = OPTION_LIST(OPTION_SEARCH)},
    {"purges", "show", "ID", 1, 1, purge_verbs_show, .help = "Show a purge, and who is pending"},
    {"utility", NULL, "", 0, 0, account_verbs_utility,
     "Show each surrogate's utility, and the mean", .options = OPTION_LIST(PERIOD_OPTIONS)},
    {"accounts", NULL, "", 0, 0, account_verbs_list,
     "Show traffic and ratios, by default this month's",
     .options =
         OPTION_LIST(PERIOD_OPTIONS, OPTION_SURROGATE, OPTION_BY, OPTION_STEP, OPTION_SEARCH)},
    {"statements", NULL, "", 0, 0, account_verbs_statements,
     "Show each site's statement, by default this month's",
     .options = OPTION_LIST(PERIOD_OPTIONS, OPTION_CSV, OPTION_SEARCH)},
    {"pricing", "show", "", 0, 0, account_verbs_show_pricing, .help = "Show the prices"},
    {"pricing", "put", "", 0, 0, account_verbs_put_pricing, "Set the prices",
     .options = OPTION_LIST(OPTION_FILE)},
    {"whoami", NULL, "", 0, 0, trust_verbs_whoami, .help = "Show your token's role and sites"},
    {"tokens", "list", "", 0, 0, trust_verbs_list_tokens, "List the tokens",
     .options = OPTION_LIST(OPTION_SEARCH)},
    {"tokens", "create", "NAME", 1, 1, trust_verbs_create_token, "Make a token, and show it once",
     .options = OPTION_LIST(OPTION_ROLE, OPTION_SITE, OPTION_ALLOW_HOST, OPTION_ALLOW_ORIGIN,
                            OPTION_SURROGATE)},
    {"tokens", "revoke", "NAME", 1, 1, trust_verbs_revoke_token, .help = "Revoke a token"},
    {"ca", "show", "", 0, 0, ca_verbs_show, .help = "Show the fleet's CA, and its replacement"},
    {"ca", "replace", "", 0, 0, ca_verbs_replace,
     .help = "Make a new CA, and move the fleet to it"},
    {"ca", "retire", "", 0, 0, ca_verbs_retire, "End all trust in the old CA",
     .options = OPTION_LIST(OPTION_FORCE)},
    {"audit", NULL, "", 0, 0, trust_verbs_audit, "Show who changed what, the newest first",
     .options = OPTION_LIST(OPTION_LIMIT, OPTION_SEARCH)},
    {"backup", NULL, "FILE", 1, 1, trust_verbs_backup,
     .help = "Save a copy of the controller's database"},
    {"openapi", NULL, "", 0, 0, insight_verbs_openapi, .help = "Write the API's description"},
    {"completion", NULL, "", 0, 0, print_completion_script,
     .help = "Write the script for bash's completion"},
    {"plan", NULL, "", 0, 0, plan_verb, "Compute placements from files; needs no controller",
     .options = OPTION_LIST(OPTION_RTT, OPTION_ORIGIN, OPTION_SURROGATES, OPTION_OBJECTS,
                            OPTION_LOG, OPTION_LOG_FORMAT, OPTION_CAPACITY, OPTION_BANDWIDTH,
                            OPTION_ALGORITHM, OPTION_OBJECTIVE, OPTION_ORIGIN_WEIGHT,
                            OPTION_TIME_BUDGET, OPTION_ROUNDS, OPTION_SEED, OPTION_SUMMARY)},
    {"simulate", NULL, "", 0, 0, simulate_verb,
     "Play a trace against a cache or a fleet; needs no controller",
     .options = OPTION_LIST(OPTION_TRACE, OPTION_LOG_FORMAT, OPTION_CAPACITY, OPTION_POLICY,
                            OPTION_OBJECTIVE, OPTION_RP_PERIOD, OPTION_ORIGIN_WEIGHT, OPTION_RTT,
                            SIMULATE_FLEET_OPTIONS)},
    {"generate", "trace", "", 0, 0, generate_verbs_trace, "Write seeded requests for a site",
     .options =
         OPTION_LIST(OPTION_OBJECTS, OPTION_RTT, OPTION_ORIGIN, OPTION_SURROGATES, OPTION_REQUESTS,
                     OPTION_DURATION, OPTION_MODEL, OPTION_ZIPF, OPTION_REGIONAL, OPTION_CROWD,
                     OPTION_CROWD_AT, OPTION_CROWD_FOR, OPTION_SEED)},
    {"generate", "site", "", 0, 0, generate_verbs_site,
     "Write a seeded site: paths, sizes and links",
     .options = OPTION_LIST(OPTION_PAGES, OPTION_LINKS, OPTION_SIZES, OPTION_MEDIAN_SIZE,
                            OPTION_LARGEST_SIZE, OPTION_DIR, OPTION_SEED)},
    {"generate", "topology", "", 0, 0, generate_verbs_topology, "Write a seeded matrix of RTTs",
     .options =
         OPTION_LIST(OPTION_PLACES, OPTION_LONGEST_RTT, OPTION_NODES, OPTION_ALPHA, OPTION_BETA,
                     OPTION_EDGES, OPTION_RTT, OPTION_ORIGIN, OPTION_SURROGATES, OPTION_SEED)},
    {"replay", NULL, "", 0, 0, replay_verb, "Send a trace to a live fleet, and measure it",
     .options = OPTION_LIST(OPTION_TRACE, OPTION_LOG_FORMAT, OPTION_TARGET, OPTION_HOST,
                            OPTION_SPEED, OPTION_WARM_UP, OPTION_DIR, OPTION_STEP, OPTION_RECORD)},
    {0},
};

bool verb_continues(const struct verb *first, const struct verb *row)
{
    return row->name && strcmp(row->name, first->name) == 0;
}

const struct verb *verb_find(struct command *command)
{
    struct spelling spelling = {.typed = command->words.items[0]};
    for (const struct verb *verb = verbs; verb->name; verb++) {
        if (strcmp(verb->name, spelling.typed) == 0)
            return verb;
        spelling_offer(&spelling, verb->name);
    }
    command->misused = true;
    error_set(&command->error, "unknown verb \"%s\"; the nearest is \"%s\"", spelling.typed,
              spelling.nearest);
    return NULL;
}

const struct verb *verb_find_action(struct command *command, const struct verb *first)
{
    struct word_list rest = {command->words.items + 1, command->words.count - 1};
    command->arguments = rest;
    if (!first->action || rest.count == 0)
        return first;
    struct spelling spelling = {.typed = rest.items[0]};
    for (const struct verb *verb = first; verb_continues(first, verb); verb++) {
        if (strcmp(verb->action, spelling.typed) == 0) {
            command->arguments = (struct word_list){rest.items + 1, rest.count - 1};
            return verb;
        }
        spelling_offer(&spelling, verb->action);
    }
    if (rest.count <= first->most)
        return first;
    command->misused = true;
    error_set(&command->error, "unknown action \"%s %s\"; the nearest is \"%s %s\"", first->name,
              spelling.typed, first->name, spelling.nearest);
    return NULL;
}
