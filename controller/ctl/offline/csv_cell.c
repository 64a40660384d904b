#include "controller/ctl/offline/csv_cell.h"

#include "common/base/csv_text.h"

void csv_cell_write(FILE *file, const char *text)
{
    bool may_run = csv_text_may_run(text);
    if (!may_run && *text != '#' && !strpbrk(text, ",;|\"\t\r\n")) {
        fputs(text, file);
        return;
    }
    struct buffer cell = {0};
    csv_text_quote(&cell, text, may_run);
    fwrite(cell.data, 1, cell.length, file);
    buffer_free(&cell);
}
