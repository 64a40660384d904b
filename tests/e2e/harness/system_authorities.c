/*
 * Preloaded into a program, it puts the folder that SYSTEM_AUTHORITIES names in the place of the
 * one that libcurl was built with.
 */
#include <dlfcn.h>
#include <stdlib.h>

typedef int load_path(void *store, const char *folder);
load_path X509_STORE_load_path;

int X509_STORE_load_path(void *store, const char *folder)
{
    (void)folder;
    return ((load_path *)dlsym(RTLD_NEXT, __func__))(store, getenv("SYSTEM_AUTHORITIES"));
}
