#include <errno.h>
#include <ftw.h>
#include <netdb.h>
#include <stdio.h>
#include <sys/socket.h>

#include "tests/fuzz/fuzz.h"

/*
 * An input can name any host as an origin or a peer. These two stand in for the C library's, in
 * the shared libraries too. The labels let them have names and parameters of our own.
 */
int refuse_connection(void) __asm__("connect");
int refuse_look_up(void) __asm__("getaddrinfo");

int refuse_connection(void)
{
    errno = ENETUNREACH;
    return -1;
}

int refuse_look_up(void)
{
    return EAI_NONAME;
}

static const struct sandbox *running;
static char *folder;
static int inputs_left;

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

static void leave(void)
{
    running->stop();
    nftw(folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
    free(folder);
}

void sandbox_enter(const struct sandbox *sandbox)
{
    assert(!running || running == sandbox);
    if (inputs_left-- > 0)
        return;
    bool is_first = !running;
    if (running)
        leave();
    running = sandbox;
    inputs_left = sandbox->inputs - 1;
    folder = memory_copy_text("/dev/shm/surrogate-fuzz-XXXXXX");
    if (!mkdtemp(folder))
        abort();
    sandbox->start(folder);
    if (is_first)
        atexit(leave); /* after the libraries' own, so that it runs before them */
}
