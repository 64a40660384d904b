#include "controller/ctl/offline/places.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "controller/ctl/offline/offline.h"

static bool find_origins(struct places *places, struct command *command)
{
    const struct word_list *origins = &command->options[OPTION_ORIGIN];
    places->origin_count = origins->count;
    places->origin_places = memory_zeroed(origins->count, sizeof *places->origin_places);
    for (size_t i = 0; i < origins->count; i++) {
        struct span site;
        struct span earlier;
        const char *place = offline_split_named(origins->items[i], &site);
        for (size_t k = 0; k < i; k++) {
            offline_split_named(origins->items[k], &earlier);
            if (span_equal_nocase(site, earlier))
                return MISUSE(
                    command, "--origin: a site has one origin; for several sites write SITE=PLACE");
        }
        if (!matrix_find(&places->matrix, place, &places->origin_places[i], &command->error))
            return false;
    }
    return true;
}

static bool add_surrogate(struct places *places, uint32_t place)
{
    size_t count = places->surrogates.count;
    uint32_t number =
        names_add(&places->surrogates, span_of(names_get(&places->matrix.places, place)));
    places->surrogate_places[number] = place;
    return number == count;
}

static bool take_all_but_origins(struct places *places, struct command *command)
{
    for (uint32_t place = 0; place < places->matrix.places.count; place++) {
        bool is_origin = false;
        for (size_t i = 0; i < places->origin_count; i++)
            is_origin = is_origin || places->origin_places[i] == place;
        if (!is_origin && matrix_is_place(&places->matrix, place))
            add_surrogate(places, place);
    }
    return places->surrogates.count ||
           MISUSE(command, "every place is an origin; name the surrogates with --surrogates");
}

static bool find_surrogates(struct places *places, struct command *command)
{
    places->surrogate_places =
        memory_zeroed(places->matrix.places.count, sizeof *places->surrogate_places);
    if (!command_option(command, OPTION_SURROGATES))
        return take_all_but_origins(places, command);
    struct words names = {0};
    bool fine = offline_list(command, OPTION_SURROGATES, NULL, &names);
    for (size_t i = 0; fine && i < names.count; i++) {
        uint32_t place = 0;
        fine = matrix_find(&places->matrix, names.items[i], &place, &command->error) &&
               (add_surrogate(places, place) ||
                MISUSE(command, "--surrogates names \"%.80s\" twice", names.items[i]));
    }
    words_free(&names);
    return fine;
}

bool places_find(const struct names *surrogates, struct command *command, enum option option,
                 struct span name, uint32_t *surrogate)
{
    *surrogate = names_match(surrogates, name);
    if (*surrogate != NAMES_NONE)
        return true;
    char *typed = span_copy(name);
    error_set(&command->error, "--%s: \"%.80s\" is not among the surrogates; the nearest is \"%s\"",
              command_option_name(option), typed, names_nearest(surrogates, typed));
    free(typed);
    command->misused = true;
    return false;
}

/* Fills `table` with a row for each surrogate and a column for each of `answerers`. */
static bool look_up_rtts(struct places *places, const uint32_t *answerers, size_t count,
                         int64_t **table, const struct observer *observer, struct error *error)
{
    *table = memory_zeroed(places->surrogates.count * count, sizeof **table);
    for (size_t i = 0; i < places->surrogates.count; i++)
        for (size_t j = 0; j < count; j++)
            if (!matrix_rtt(&places->matrix, places->surrogate_places[i], answerers[j],
                            &(*table)[i * count + j], observer, error))
                return false;
    return true;
}

bool places_read(struct places *places, struct command *command, const struct observer *observer)
{
    struct error *error = &command->error;
    if (!command_require(command, OPTION_RTT) || !command_require(command, OPTION_ORIGIN) ||
        !matrix_read(&places->matrix, command_option(command, OPTION_RTT), observer, error) ||
        !find_origins(places, command) || !find_surrogates(places, command) ||
        !look_up_rtts(places, places->surrogate_places, places->surrogates.count, &places->rtt,
                      observer, error) ||
        !look_up_rtts(places, places->origin_places, places->origin_count, &places->origin_rtt,
                      observer, error))
        return false;
    matrix_note_estimates(&places->matrix, observer);
    return true;
}

bool places_assign_origins(const struct names *sites, struct command *command, uint32_t *origins)
{
    const struct word_list *items = &command->options[OPTION_ORIGIN];
    uint32_t fallback = NAMES_NONE;
    for (size_t site = 0; site < sites->count; site++)
        origins[site] = NAMES_NONE;
    for (uint32_t i = 0; i < items->count; i++) {
        struct span name;
        offline_split_named(items->items[i], &name);
        uint32_t site = names_match(sites, name);
        if (name.length && site == NAMES_NONE)
            return MISUSE(command, "--origin: no object is of the site \"%.*s\"", SPAN_ARGS(name));
        *(name.length ? &origins[site] : &fallback) = i;
    }
    for (size_t site = 0; site < sites->count; site++) {
        origins[site] = origins[site] == NAMES_NONE ? fallback : origins[site];
        if (origins[site] == NAMES_NONE)
            return MISUSE(command,
                          "the site \"%.80s\" has no origin; add --origin SITE=PLACE, or --origin "
                          "PLACE for all others",
                          names_get(sites, site));
    }
    return true;
}

static bool read_trace(const struct names *surrogates, struct command *command, enum option option,
                       const char *item, struct trace *trace, const struct observer *observer)
{
    struct span name;
    const char *path = offline_split_named(item, &name);
    uint32_t surrogate = NAMES_NONE;
    /* A file's own name may have the sign, as in logs/day=1/access.log. */
    if (!name.length || memchr(name.data, '/', name.length) || access(item, F_OK) == 0)
        path = item;
    else if (!surrogates->count)
        return MISUSE(command, "--%s names \"%.*s\", but no --target has a name",
                      command_option_name(option), SPAN_ARGS(name));
    else if (!places_find(surrogates, command, option, name, &surrogate))
        return false;
    return trace_read(trace, path, surrogate, observer, &command->error);
}

bool places_read_traces(const struct names *surrogates, struct command *command, enum option option,
                        struct trace *trace, const struct observer *observer)
{
    const struct word_list *items = &command->options[option];
    for (size_t i = 0; i < items->count; i++)
        if (!read_trace(surrogates, command, option, items->items[i], trace, observer))
            return false;
    return trace_finish(trace, observer, &command->error);
}

void places_free(struct places *places)
{
    names_free(&places->surrogates);
    matrix_free(&places->matrix);
    free(places->surrogate_places);
    free(places->origin_places);
    free(places->rtt);
    free(places->origin_rtt);
}
