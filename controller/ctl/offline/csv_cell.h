/* Text in the CSV files that the tool writes, and may read again. */
#pragma once

#include <stdio.h>

/* In quotes if need be. What a spreadsheet would take for a formula gets an apostrophe first. */
void csv_cell_write(FILE *file, const char *text);
