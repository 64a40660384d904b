/* Files that people write, or that other programs do. */
#include "controller/catalogue/sitemap.h"
#include "controller/sim/input/demand.h"
#include "controller/sim/input/log_stream.h"
#include "controller/sim/input/matrix.h"
#include "controller/sim/network.h"
#include "controller/sim/workload.h"
#include "tests/fuzz/fuzz.h"

static const struct observer nobody;

static void check_request(void *context, const struct log_line *line, size_t number)
{
    (void)context;
    assert(number && line->details.method.length && line->path.data[0] == '/');
}

static void read_trace(const char *path, const struct names *surrogates)
{
    struct trace trace = {.surrogates = surrogates};
    struct error error;
    if (trace_read(&trace, path, 0, &nobody, &error) && trace_finish(&trace, &nobody, &error))
        for (size_t i = 1; i < trace.count; i++)
            assert(trace.requests[i - 1].time <= trace.requests[i].time);
    trace_free(&trace);
    log_stream_read(&(struct log_stream){path, NULL, &nobody, .take = check_request}, &error);
}

/* The first line is the format of the others. */
static void read_formatted_log(const char *path, struct span input)
{
    char *text = span_copy(span_cut(&input, '\n'));
    struct error error = {{0}};
    struct trace trace = {.log_format = log_format_compile(text, &error)};
    assert(trace.log_format || error.message[0]);
    if (trace.log_format)
        trace_read(&trace, path, 0, &nobody, &error);
    trace_free(&trace);
    free(text);
}

static void read_matrix(const char *path)
{
    struct matrix matrix;
    struct error error;
    int64_t rtt;
    if (matrix_read(&matrix, path, &nobody, &error) && matrix.places.count > 1 &&
        matrix_rtt(&matrix, 0, 1, &rtt, &nobody, &error))
        assert(rtt >= 0);
    matrix_free(&matrix);
}

static void read_demand(const char *path, const struct names *surrogates)
{
    struct demand demand = {0};
    struct error error;
    if (demand_read(&demand, path, surrogates, &nobody, &error))
        assert(demand.requests >= 0 && demand.requests < 1e300);
    demand_free(&demand);
}

static void read_pages(const char *path)
{
    struct pages pages = {0};
    struct error error;
    if (pages_read(&pages, path, &nobody, &error)) {
        struct trace trace = {0};
        workload_make(&trace, &pages, &(struct workload){WORKLOAD_WALK, 20, HOUR, .surrogates = 2});
        trace_free(&trace);
    }
    pages_free(&pages);
}

static void read_network(const char *path)
{
    struct graph graph = {0};
    struct error error;
    if (network_read(&graph, path, &nobody, &error))
        free(network_choose_places(&graph, 3, SECOND, 0, &error));
    graph_free(&graph);
}

/* CSV of each kind, lists of links, and access logs. */
void fuzz_tables(struct span input)
{
    const char *path = fuzz_file(input);
    struct names surrogates = {0};
    names_add(&surrogates, SPAN("paris"));
    read_trace(path, &surrogates);
    read_formatted_log(path, input);
    read_matrix(path);
    read_demand(path, &surrogates);
    read_pages(path);
    read_network(path);
    names_free(&surrogates);
}

void fuzz_sitemap(struct span input)
{
    struct error error = {{0}};
    json_t *lists = sitemap_parse(input, &error);
    assert(lists ? json_is_array(json_object_get(lists, "paths")) : error.message[0]);
    json_decref(lists);
}
