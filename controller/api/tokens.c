#include "controller/api/tokens.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/files.h"
#include "common/log.h"
#include "common/memory.h"
#include "common/secret.h"

#define ADMIN_FILE "admin.token"
#define JOIN_FILE "join.token"

static bool create(const char *path, struct error *error)
{
    char *token = secret_generate(32);
    char *line = memory_format("%s\n", token);
    bool written = files_replace(path, span_of(line), error);
    if (written)
        log_info("wrote a new token to %s", path);
    free(line);
    free(token);
    return written;
}

static char *load(const char *folder, const char *name, struct error *error)
{
    char *path = memory_format("%s/%s", folder, name);
    bool missing = access(path, F_OK) != 0 && errno == ENOENT;
    char *token = !missing || create(path, error) ? secret_read_file(path, error) : NULL;
    free(path);
    return token;
}

bool tokens_load(struct tokens *tokens, const char *folder, struct error *error)
{
    tokens->admin = load(folder, ADMIN_FILE, error);
    tokens->join = tokens->admin ? load(folder, JOIN_FILE, error) : NULL;
    if (!tokens->join)
        return false;
    return strcmp(tokens->admin, tokens->join) != 0 ||
           FAIL(error,
                ADMIN_FILE " and " JOIN_FILE " in %s are the same, which would make every "
                           "surrogate an operator; delete one to get a new one",
                folder);
}

void tokens_free(struct tokens *tokens)
{
    free(tokens->admin);
    free(tokens->join);
}

bool tokens_admit(const struct tokens *tokens, enum route_access access, const char *authorization,
                  struct fault *fault)
{
    if (access == ACCESS_ANYONE)
        return true;
    bool for_operator = access == ACCESS_OPERATOR;
    const char *file = for_operator ? ADMIN_FILE : JOIN_FILE;
    struct span offered = span_of(authorization ? authorization : "");
    if (!span_equal_nocase(span_cut(&offered, ' '), SPAN("Bearer")))
        return REFUSE(fault, FAULT_UNAUTHORIZED,
                      "send \"Authorization: Bearer\" with the token in the controller's %s", file);
    return secret_matches(span_trim(offered),
                          span_of(for_operator ? tokens->admin : tokens->join)) ||
           REFUSE(fault, FAULT_UNAUTHORIZED, "the token is not the one in the controller's %s",
                  file);
}
