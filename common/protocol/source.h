/* Where a reply came from, as metrics, explanations and the simulator name it. */
#pragma once

enum source {
    SOURCE_NONE, /* the surrogate's own refusal or error */
    SOURCE_STATIC,
    SOURCE_DYNAMIC,
    SOURCE_PEER,
    SOURCE_ORIGIN,
    SOURCE_COUNT
};

extern const char *const source_names[SOURCE_COUNT];
