/* The dashboard's files, as the script `embed` writes them. */
#pragma once

struct dashboard_file {
    const char *name;
    const char *text;
};

/* Ends with a zeroed one. */
extern const struct dashboard_file dashboard_files[];
