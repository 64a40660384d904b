#include "controller/ctl/offline/generate_verbs.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "controller/ctl/offline/csv_cell.h"
#include "controller/ctl/offline/offline.h"
#include "controller/ctl/offline/places.h"
#include "controller/ctl/offline/progress.h"
#include "controller/ctl/offline/site_folder.h"
#include "controller/sim/network.h"
#include "controller/sim/workload.h"

#define LONGEST_DURATION (3650 * DAY)

enum {
    MOST_PLACES = 2000,
    MOST_NODES = 20000,
    MOST_PAGES = 10000000,
    MOST_LINKS = 100000000,
    MOST_REQUESTS = 100000000
};

static bool begin(struct command *command, uint64_t *seed)
{
    int64_t number = 0;
    if (command_option(command, OPTION_JSON))
        return MISUSE(command, "generate writes CSV, and has no --json");
    bool fine = offline_whole(command, OPTION_SEED, 0, INT64_MAX, &number);
    *seed = (uint64_t)number;
    return fine;
}

/* ---- Topologies ---- */

/* With four decimals, since "1.234" could be taken for a thousand. */
static void write_matrix(const struct names *names, const int64_t *rtts)
{
    for (size_t j = 0; j < names->count; j++) {
        putchar(',');
        csv_cell_write(stdout, names_get(names, j));
    }
    for (size_t i = 0; i < names->count; i++) {
        putchar('\n');
        csv_cell_write(stdout, names_get(names, i));
        for (size_t j = 0; j < names->count; j++)
            printf(",%.4f", (double)rtts[i * names->count + j] / MILLISECOND);
    }
    putchar('\n');
}

/* The origins and the surrogates of a matrix, with all its gaps filled. */
static int64_t *cut_matrix(struct command *command, struct names *names,
                           const struct observer *observer)
{
    struct places places = {0};
    bool fine = offline_refuse(command,
                               OPTION_LIST(OPTION_PLACES, OPTION_LONGEST_RTT, OPTION_NODES,
                                           OPTION_ALPHA, OPTION_BETA, OPTION_EDGES),
                               "without --rtt") &&
                places_read(&places, command, observer);
    size_t most = places.origin_count + places.surrogates.count;
    uint32_t *chosen = memory_zeroed(most + 1, sizeof *chosen);
    for (size_t i = 0; fine && i < most; i++) {
        uint32_t place = i < places.origin_count ? places.origin_places[i]
                                                 : places.surrogate_places[i - places.origin_count];
        chosen[names_add(names, span_of(names_get(&places.matrix.places, place)))] = place;
    }
    size_t count = names->count;
    int64_t *rtts = memory_zeroed(count * count + 1, sizeof *rtts);
    for (size_t i = 0; fine && i < count * count; i++)
        fine = matrix_rtt(&places.matrix, chosen[i / count], chosen[i % count], &rtts[i],
                          &(struct observer){0}, &command->error);
    free(chosen);
    places_free(&places);
    if (fine)
        return rtts;
    free(rtts);
    return NULL;
}

static bool make_network(struct command *command, struct graph *graph, uint64_t seed,
                         const struct observer *observer)
{
    const char *edges = command_option(command, OPTION_EDGES);
    if (edges)
        return offline_refuse(command, OPTION_LIST(OPTION_NODES, OPTION_ALPHA, OPTION_BETA),
                              "without --edges") &&
               network_read(graph, edges, observer, &command->error);
    int64_t nodes = 1008;
    double alpha = 0.2;
    double beta = 0.05;
    if (!offline_whole(command, OPTION_NODES, 2, MOST_NODES, &nodes) ||
        !offline_real(command, OPTION_ALPHA, 0.001, 1, &alpha) ||
        !offline_real(command, OPTION_BETA, 0.001, 1, &beta))
        return false;
    network_make_waxman(graph, (size_t)nodes, alpha, beta, seed);
    return true;
}

static int64_t *make_matrix(struct command *command, struct names *names, uint64_t seed,
                            const struct observer *observer)
{
    int64_t count = 20;
    int64_t longest = 300 * MILLISECOND;
    struct graph graph = {0};
    int64_t *rtts = NULL;
    if (offline_refuse(command, OPTION_LIST(OPTION_ORIGIN, OPTION_SURROGATES), "with --rtt") &&
        offline_whole(command, OPTION_PLACES, 1, MOST_PLACES, &count) &&
        offline_time(command, OPTION_LONGEST_RTT, &longest) &&
        (longest <= MINUTE || MISUSE(command, "--longest-rtt may be 1m at most")) &&
        make_network(command, &graph, seed, observer))
        rtts = network_choose_places(&graph, (size_t)count + 1, longest, seed, &command->error);
    graph_free(&graph);
    names_add(names, SPAN("origin"));
    for (int64_t i = 1; rtts && i <= count; i++) {
        char name[24];
        snprintf(name, sizeof name, "s%" PRId64, i);
        names_add(names, span_of(name));
    }
    return rtts;
}

bool generate_verbs_topology(struct command *command)
{
    struct progress progress;
    progress_start(&progress);
    uint64_t seed;
    if (!begin(command, &seed))
        return false;
    struct names names = {0};
    int64_t *rtts = command_option(command, OPTION_RTT)
                        ? cut_matrix(command, &names, &progress.observer)
                        : make_matrix(command, &names, seed, &progress.observer);
    progress_clear(&progress);
    bool made = rtts != NULL;
    if (made)
        write_matrix(&names, rtts);
    names_free(&names);
    free(rtts);
    return made;
}

/* ---- Sites ---- */

static bool read_recipe(struct command *command, struct pages_recipe *recipe)
{
    static const char *const kinds[] = {
        [PAGES_LOG_T] = "log-t", [PAGES_LOGNORMAL] = "lognormal", [PAGES_EQUAL] = "equal", NULL};
    int64_t count = 3000;
    int64_t links = 8;
    size_t kind = PAGES_LOG_T;
    *recipe = (struct pages_recipe){.median_size = 10 * KIB};
    bool fine = begin(command, &recipe->seed) &&
                offline_whole(command, OPTION_PAGES, 1, MOST_PAGES, &count) &&
                offline_whole(command, OPTION_LINKS, 0, MOST_LINKS / count, &links) &&
                offline_choice(command, OPTION_SIZES, kinds, &kind) &&
                offline_size(command, OPTION_MEDIAN_SIZE, GIB, &recipe->median_size);
    recipe->count = (size_t)count;
    recipe->links = (size_t)links;
    recipe->sizes = (enum pages_sizes)kind;
    recipe->largest_size = fine ? 100 * recipe->median_size : 0;
    return fine && offline_size(command, OPTION_LARGEST_SIZE, 100 * GIB, &recipe->largest_size) &&
           (recipe->largest_size >= recipe->median_size ||
            MISUSE(command, "--largest-size is below the median size, %s",
                   units_format_size(recipe->median_size).text));
}

static void write_site(const struct pages *site)
{
    const struct graph *links = &site->links;
    puts("path,size,links");
    for (size_t i = 0; i < links->node_count; i++) {
        printf("%s,%" PRId64 ",", inventory_label(&site->inventory, i),
               site->inventory.objects[i].size);
        for (size_t k = links->starts[i]; k < links->starts[i + 1]; k++)
            printf("%s%s", k > links->starts[i] ? " " : "",
                   inventory_label(&site->inventory, links->edges[k].to));
        putchar('\n');
    }
}

bool generate_verbs_site(struct command *command)
{
    struct pages_recipe recipe;
    if (!read_recipe(command, &recipe))
        return false;
    struct pages site = {0};
    pages_make(&site, &recipe);
    const char *folder = command_option(command, OPTION_DIR);
    bool fine = !folder || site_folder_write(folder, &site.inventory, &command->error);
    if (fine)
        write_site(&site);
    pages_free(&site);
    return fine;
}

/* ---- Traces ---- */

static bool read_crowd(struct command *command, struct workload *workload)
{
    workload->crowd_start = workload->duration / 2;
    workload->crowd_length = workload->duration / 10;
    if (!command_option(command, OPTION_CROWD))
        return offline_refuse(command, OPTION_LIST(OPTION_CROWD_AT, OPTION_CROWD_FOR),
                              "with --crowd");
    return offline_real(command, OPTION_CROWD, 0, 1, &workload->crowd) &&
           offline_time_or_zero(command, OPTION_CROWD_AT, &workload->crowd_start) &&
           offline_time(command, OPTION_CROWD_FOR, &workload->crowd_length) &&
           (workload->crowd_length <= workload->duration - workload->crowd_start ||
            MISUSE(command, "the crowd must end within --duration; it lasts for %s",
                   units_format_time(workload->crowd_length).text));
}

static bool read_workload(struct command *command, struct workload *workload)
{
    static const char *const models[] = {
        [WORKLOAD_ZIPF] = "zipf", [WORKLOAD_WALK] = "walk", [WORKLOAD_MEDIA] = "media", NULL};
    int64_t requests = 100000;
    size_t model = WORKLOAD_ZIPF;
    *workload = (struct workload){.duration = HOUR, .zipf = 0.8};
    bool fine =
        (command_option(command, OPTION_OBJECTS) ||
         MISUSE(command, "name what to generate: topology, site, or trace with --objects FILE")) &&
        begin(command, &workload->seed) &&
        offline_whole(command, OPTION_REQUESTS, 1, MOST_REQUESTS, &requests) &&
        offline_time(command, OPTION_DURATION, &workload->duration) &&
        (workload->duration <= LONGEST_DURATION ||
         MISUSE(command, "--duration may be 3650d at most")) &&
        offline_choice(command, OPTION_MODEL, models, &model) &&
        offline_real(command, OPTION_ZIPF, 0, 10, &workload->zipf) &&
        offline_real(command, OPTION_REGIONAL, 0, 1, &workload->regional) &&
        read_crowd(command, workload);
    workload->requests = (size_t)requests;
    workload->model = (enum workload_model)model;
    return fine;
}

/* Without a matrix, --surrogates may have any names, or be left out. */
static bool read_surrogates(struct command *command, struct places *places,
                            const struct observer *observer)
{
    if (command_option(command, OPTION_RTT))
        return places_read(places, command, observer);
    if (!offline_refuse(command, OPTION_LIST(OPTION_ORIGIN), "with --rtt"))
        return false;
    if (!command_option(command, OPTION_SURROGATES))
        return offline_refuse(command, OPTION_LIST(OPTION_REGIONAL), "with --surrogates or --rtt");
    struct words names = {0};
    bool fine = offline_list(command, OPTION_SURROGATES, NULL, &names);
    for (size_t i = 0; fine && i < names.count; i++)
        fine = names_add(&places->surrogates, span_of(names.items[i])) == i ||
               MISUSE(command, "--surrogates names \"%.80s\" twice", names.items[i]);
    words_free(&names);
    return fine;
}

static void write_trace(const struct pages *site, const struct names *surrogates,
                        const struct workload *workload)
{
    struct trace trace = {0};
    workload_make(&trace, site, workload);
    trace_sort(&trace);
    puts(surrogates->count ? "time,path,size,surrogate" : "time,path,size");
    for (size_t i = 0; i < trace.count && !ferror(stdout); i++) {
        struct trace_request request = trace.requests[i];
        printf("%" PRId64 ".%06" PRId64 ",", request.time / SECOND, request.time % SECOND);
        csv_cell_write(stdout, inventory_label(&site->inventory, request.object));
        printf(",%" PRId64 "%s", site->inventory.objects[request.object].size,
               surrogates->count ? "," : "");
        if (surrogates->count)
            csv_cell_write(stdout, names_get(surrogates, request.source));
        putchar('\n');
    }
    trace_free(&trace);
}

bool generate_verbs_trace(struct command *command)
{
    struct progress progress;
    progress_start(&progress);
    struct workload workload;
    struct places places = {0};
    struct pages site = {0};
    bool fine = read_workload(command, &workload) &&
                read_surrogates(command, &places, &progress.observer) &&
                pages_read(&site, command_option(command, OPTION_OBJECTS), &progress.observer,
                           &command->error) &&
                (workload.model != WORKLOAD_WALK || site.links.edge_count ||
                 MISUSE(command, "--model walk needs objects with links"));
    progress_clear(&progress);
    workload.surrogates = MAX(places.surrogates.count, (size_t)1);
    if (fine)
        write_trace(&site, &places.surrogates, &workload);
    pages_free(&site);
    places_free(&places);
    return fine;
}
