#include "controller/ctl/editor.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "controller/ctl/terminal.h"

#define SUFFIX ".json"

static const char *variable_or(const char *name, const char *fallback)
{
    const char *value = getenv(name);
    return value && *value ? value : fallback;
}

/* Closes the descriptor. On failure errno says why. */
static bool write_document(int fd, const json_t *document)
{
    FILE *file = fdopen(fd, "w");
    if (!file) {
        close(fd);
        return false;
    }
    bool is_written = json_dumpf(document, file, JSON_INDENT(2)) == 0 && fputc('\n', file) != EOF;
    return fclose(file) == 0 && is_written;
}

char *editor_make_draft(const json_t *document, struct error *error)
{
    const char *folder = variable_or("TMPDIR", "/tmp");
    char *path = memory_format("%s/surrogate-site-XXXXXX" SUFFIX, folder);
    int fd = mkstemps(path, strlen(SUFFIX));
    if (fd >= 0 && write_document(fd, document))
        return path;
    error_set(error, "cannot write a file in %s: %s; set TMPDIR to another folder", folder,
              strerror(errno));
    if (fd >= 0)
        unlink(path);
    free(path);
    return NULL;
}

/* As system(3) does, it leaves Ctrl-C and Ctrl-\ to the child. Returns the wait status, or -1. */
static int run_shell(const char *script, const char *argument)
{
    pid_t child = fork();
    if (child == 0) {
        execl("/bin/sh", "sh", "-c", script, "sh", argument, NULL);
        _exit(127);
    }
    if (child < 0)
        return -1;
    void (*on_interrupt)(int) = signal(SIGINT, SIG_IGN);
    void (*on_quit)(int) = signal(SIGQUIT, SIG_IGN);
    int status = -1;
    while (waitpid(child, &status, 0) < 0 && errno == EINTR)
        continue;
    signal(SIGINT, on_interrupt);
    signal(SIGQUIT, on_quit);
    return status;
}

/* The variable is a shell command, such as "code --wait". The path is never part of it. */
bool editor_run(const char *path, struct error *error)
{
    const char *editor = variable_or("VISUAL", variable_or("EDITOR", "vi"));
    char *script = memory_format("trap : INT QUIT; %s \"$1\"", editor);
    int status = run_shell(script, path);
    free(script);
    return status == 0 || FAIL(error,
                               "the editor \"%.200s\" failed, so nothing was changed; VISUAL or "
                               "EDITOR names another",
                               editor);
}

bool editor_offer_retry(const struct error *error)
{
    if (!isatty(STDIN_FILENO) || !isatty(STDERR_FILENO))
        return false;
    terminal_line(stderr, "surrogatectl: %s", error->message);
    fputs("Edit it again? [Y/n] ", stderr);
    char answer[80];
    return fgets(answer, sizeof answer, stdin) && strchr("yY\n", answer[0]);
}
