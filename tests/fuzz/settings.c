/* The settings file. */
#include "surrogated/settings.h"
#include "tests/fuzz/fuzz.h"

void fuzz_settings(struct span input)
{
    /* The flag wins, so no input can have a file of this machine read as a token. */
    char *words[] = {"surrogated", "--token-file", "/dev/null", "--config",
                     (char *)fuzz_file(input)};
    struct error error = {{0}};
    struct settings *settings = surrogated_settings_read_again(COUNT_OF(words), words, &error);
    assert(settings || error.message[0]);
    if (settings)
        surrogated_settings_free(settings);
}
