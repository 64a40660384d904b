#include "controller/sim/pages.h"

#include <math.h>
#include <stdio.h>

#include "controller/sim/dice.h"
#include "controller/sim/input/sheet.h"

/* The standard deviation of the sizes' logarithms. */
#define SPREAD 1.5

enum {
    LOG_T_DEGREES = 5
};

static int64_t draw_size(const struct pages_recipe *recipe, struct dice *dice)
{
    double deviation = recipe->sizes == PAGES_LOG_T       ? dice_student(dice, LOG_T_DEGREES)
                       : recipe->sizes == PAGES_LOGNORMAL ? dice_normal(dice)
                                                          : 0;
    double size = (double)recipe->median_size * exp(SPREAD * deviation);
    return llround(fmax(1, fmin(size, (double)recipe->largest_size)));
}

/* R-MAT: each step picks a quarter of the adjacency matrix, with 0.57, 0.19, 0.19 and 0.05. */
static void draw_link(struct pages *pages, size_t count, struct dice *dice)
{
    uint32_t from, to;
    do {
        from = to = 0;
        for (size_t side = 1; side < count; side *= 2) {
            double mark = dice_fraction(dice);
            from = 2 * from + (mark >= 0.76);
            to = 2 * to + ((mark >= 0.57 && mark < 0.76) || mark >= 0.95);
        }
    } while (from >= count || to >= count);
    graph_add(&pages->links, from, to, 1);
}

void pages_make(struct pages *pages, const struct pages_recipe *recipe)
{
    struct dice dice = dice_make(recipe->seed, "sizes");
    for (size_t i = 0; i < recipe->count; i++) {
        char path[48];
        snprintf(path, sizeof path, "/%zu/%zu.bin", i / 1000, i);
        uint32_t object = inventory_add(&pages->inventory, SPAN(""), span_of(path));
        inventory_tell_size(&pages->inventory, object, draw_size(recipe, &dice));
    }
    dice = dice_make(recipe->seed, "links");
    for (size_t i = 0; i < recipe->count * recipe->links; i++)
        draw_link(pages, recipe->count, &dice);
    graph_seal(&pages->links, recipe->count);
}

enum {
    PATH,
    SIZE,
    LINKS
};

static const struct sheet_column columns[] = {
    [PATH] = {"path", .synonyms = "url,uri,object"},
    [SIZE] = {"size", .synonyms = "bytes,sizebytes,sizeinbytes"},
    [LINKS] = {"links", "", .optional = true},
    {0},
};

static bool read_row(struct pages *pages, struct sheet *sheet)
{
    struct span path = sheet_text(sheet, PATH);
    struct span links = sheet_text(sheet, LINKS);
    int64_t size = 0;
    if (!cells_check_text(sheet->lines, path) || !cells_check_text(sheet->lines, links) ||
        !sheet_size(sheet, SIZE, &size))
        return false;
    if (*path.data != '/')
        return lines_fail(sheet->lines, "the path \"%.200s\" does not start with /", path.data);
    uint32_t object = inventory_add(&pages->inventory, SPAN(""), path);
    while (links.length) {
        struct span link = span_cut(&links, ' ');
        if (link.length)
            graph_add(&pages->links, object, inventory_add(&pages->inventory, SPAN(""), link), 1);
    }
    return inventory_tell_size(&pages->inventory, object, size) ||
           lines_fail(sheet->lines, "the sizes add up to more than 1 EiB");
}

static bool check_links(const struct inventory *inventory, const char *path, struct error *error)
{
    for (size_t i = 0; i < inventory->names.count; i++)
        if (inventory->objects[i].size == INVENTORY_UNKNOWN_SIZE)
            return FAIL(error, "%s: there is a link to \"%.200s\", but no row for it", path,
                        inventory_label(inventory, i));
    return true;
}

bool pages_read(struct pages *pages, const char *path, const struct observer *observer,
                struct error *error)
{
    struct lines lines;
    if (!lines_open(&lines, path, observer, error))
        return false;
    struct sheet sheet = {.lines = &lines, .columns = columns};
    if (sheet_find_header(&sheet, "a header with path and size"))
        while (sheet_next(&sheet) && read_row(pages, &sheet))
            continue;
    if (!pages->inventory.names.count)
        lines_fail(&lines, "there is no object below the header");
    graph_seal(&pages->links, pages->inventory.names.count);
    sheet_free(&sheet);
    return lines_close(&lines) && check_links(&pages->inventory, path, error);
}

void pages_free(struct pages *pages)
{
    inventory_free(&pages->inventory);
    graph_free(&pages->links);
}
