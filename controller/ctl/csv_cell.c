#include "controller/ctl/csv_cell.h"

#include <stdbool.h>
#include <string.h>

void csv_cell_write(FILE *file, const char *text)
{
    bool is_formula = strspn(text, "=+-@\t\r") > 0;
    if (!is_formula && *text != '#' && !strpbrk(text, ",;|\"\t\r\n")) {
        fputs(text, file);
        return;
    }
    fputs(is_formula ? "\"'" : "\"", file);
    for (; *text; text++) {
        if (*text == '"')
            putc('"', file);
        putc(*text, file);
    }
    putc('"', file);
}
