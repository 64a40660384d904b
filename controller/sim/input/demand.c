#include "controller/sim/input/demand.h"

#include <inttypes.h>
#include <stdlib.h>

#include "controller/sim/input/growth.h"
#include "controller/sim/input/sheet.h"

enum {
    PATH,
    SIZE,
    REQUESTS,
    SURROGATE,
    SITE
};

static const struct sheet_column columns[] = {
    [PATH] = {"path", .synonyms = "url,uri,object"},
    [SIZE] = {"size", .synonyms = "bytes,sizebytes,sizeinbytes"},
    [REQUESTS] = {"requests", .synonyms = "hits,count"},
    [SURROGATE] = {"surrogate", "surrogates", .optional = true},
    [SITE] = {"site", "", .optional = true},
    {0},
};

/* What a spreadsheet's last row may have in place of a path. */
static const char *const sum_words[] = {"total", "totals", "total:", "sum", "grand total"};

static void add_requests(struct demand *demand, uint32_t object, uint32_t surrogate,
                         double requests)
{
    demand->requests += requests;
    if (surrogate == NAMES_NONE) {
        demand->spread[object] += requests;
    } else if (requests > 0) {
        demand->pairs = growth_extend(demand->pairs, demand->pair_count, sizeof *demand->pairs);
        demand->pairs[demand->pair_count++] =
            (struct placement_demand){object, surrogate, requests};
    }
}

static bool read_object(struct demand *demand, struct sheet *sheet, uint32_t *object)
{
    struct span path = sheet_text(sheet, PATH);
    struct span site = sheet_text(sheet, SITE);
    for (size_t i = 0; i < COUNT_OF(sum_words) && *path.data != '/'; i++)
        if (span_equal_nocase(path, span_of(sum_words[i])))
            return lines_fail(sheet->lines, "\"%s\" looks like a row of sums; delete it",
                              path.data);
    int64_t size = 0;
    if (!cells_check_text(sheet->lines, path) || !cells_check_text(sheet->lines, site) ||
        !sheet_size(sheet, SIZE, &size))
        return false;
    *object = inventory_add(&demand->inventory, site, path);
    int64_t known = demand->inventory.objects[*object].size;
    if (known != INVENTORY_UNKNOWN_SIZE)
        return known == size ||
               lines_fail(sheet->lines,
                          "\"%.200s\" has %" PRId64 " bytes here and %" PRId64 " in an earlier row",
                          path.data, size, known);
    demand->spread = growth_extend(demand->spread, *object, sizeof *demand->spread);
    demand->spread[*object] = 0;
    return inventory_tell_size(&demand->inventory, *object, size) ||
           lines_fail(sheet->lines, "the sizes add up to more than 1 EiB");
}

static void read_rows(struct demand *demand, struct sheet *sheet, const struct names *surrogates)
{
    struct lines *lines = sheet->lines;
    size_t first_repeat = 0;
    size_t first_unnamed = 0;
    uint32_t object = 0;
    uint32_t surrogate = 0;
    double requests = 0;
    while (sheet_next(sheet) && read_object(demand, sheet, &object) &&
           sheet_name(sheet, SURROGATE, surrogates, &surrogate) &&
           sheet_count(sheet, REQUESTS, &requests)) {
        if (surrogate == NAMES_NONE && demand->spread[object] > 0 && !first_repeat)
            first_repeat = lines->number;
        if (surrogate == NAMES_NONE && sheet_has(sheet, SURROGATE) && !first_unnamed)
            first_unnamed = lines->number;
        add_requests(demand, object, surrogate, requests);
    }
    if (!demand->inventory.names.count)
        lines_fail(lines, "there is no object below the header");
    if (first_unnamed && !lines->failed)
        observer_note(lines->observer,
                      "%s:%zu: there is no surrogate; the requests of such rows are spread evenly",
                      lines->path, first_unnamed);
    if (first_repeat && !lines->failed)
        observer_note(
            lines->observer,
            "%s:%zu: a path repeats without a surrogate; the requests of such rows are added up",
            lines->path, first_repeat);
}

bool demand_read(struct demand *demand, const char *path, const struct names *surrogates,
                 const struct observer *observer, struct error *error)
{
    struct lines lines;
    if (!lines_open(&lines, path, observer, error))
        return false;
    struct sheet sheet = {.lines = &lines, .columns = columns};
    if (sheet_find_header(&sheet, "a header with path, size and requests"))
        read_rows(demand, &sheet, surrogates);
    sheet_free(&sheet);
    return lines_close(&lines);
}

static int compare_pairs(const void *left, const void *right)
{
    const struct trace_request *a = left;
    const struct trace_request *b = right;
    if (a->object != b->object)
        return a->object < b->object ? -1 : 1;
    return (a->source > b->source) - (a->source < b->source);
}

void demand_count(struct demand *demand, struct trace *trace)
{
    *demand = (struct demand){
        .inventory = trace->inventory,
        .spread = memory_zeroed(trace->inventory.names.count, sizeof *demand->spread),
        .skipped_lines = trace->skipped_lines,
    };
    struct trace_request *requests = trace->requests;
    qsort(requests, trace->count, sizeof *requests, compare_pairs);
    for (size_t first = 0, end = 0; first < trace->count; first = end) {
        while (end < trace->count && compare_pairs(&requests[first], &requests[end]) == 0)
            end++;
        add_requests(demand, requests[first].object, requests[first].source, (double)(end - first));
    }
    trace->inventory = (struct inventory){0};
    trace_free(trace);
}

void demand_free(struct demand *demand)
{
    inventory_free(&demand->inventory);
    free(demand->spread);
    free(demand->pairs);
    *demand = (struct demand){0};
}
