#include "controller/auth/token_forms.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "controller/db/tokens.h"

/* Whether it names an authority of this fleet, which is then in `named`. */
static bool has_forms(const struct authority *authority, const char *token,
                      struct pki_digest *named)
{
    return (authority->stage != AUTHORITY_SETTLED || authority->retired.count) &&
           pki_token_fingerprint(token, named) &&
           (authority_find(authority, named->text) ||
            authority_has_retired(authority, named->text));
}

static char *form_for(const char *token, const char *fingerprint)
{
    return memory_format(PKI_TOKEN_PREFIX "%s.%s", fingerprint, pki_token_secret(token));
}

static bool try_form(struct transaction *transaction, const char *token, const char *fingerprint,
                     struct pki_digest *digest)
{
    char *form = form_for(token, fingerprint);
    struct pki_digest candidate = pki_digest_of(span_of(form));
    free(form);
    struct token_row *row = db_token_by_digest(transaction, candidate.text);
    bool is_stored = row != NULL;
    rows_free(row);
    if (is_stored)
        *digest = candidate;
    return is_stored;
}

/* Sets `digest` only if one of the forms is stored. */
static bool find_stored(const struct authority *authority, struct transaction *transaction,
                        const char *token, struct pki_digest *digest)
{
    bool found =
        try_form(transaction, token, authority->incumbent.fingerprint.text, digest) ||
        try_form(transaction, token, authority_newest(authority)->fingerprint.text, digest);
    for (size_t i = 0; !found && i < authority->retired.count; i++)
        found = try_form(transaction, token, authority->retired.items[i], digest);
    return found;
}

struct pki_digest token_forms_digest(const struct authority *authority,
                                     struct transaction *transaction, const char *token)
{
    struct pki_digest digest = pki_digest_of(span_of(token));
    if (has_forms(authority, token, &(struct pki_digest){0}))
        find_stored(authority, transaction, token, &digest);
    return digest;
}

static bool admit_text(struct fleet *fleet, const char *token, struct pki_digest *digest,
                       struct fault *fault)
{
    const struct authority *authority = fleet->authority;
    struct pki_digest named;
    if (!has_forms(authority, token, &named))
        return true;
    struct transaction *transaction = db_read(fleet->db);
    bool is_stored = find_stored(authority, transaction, token, digest);
    return db_finish(transaction, &fault->error) &&
           (!is_stored || !authority_has_retired(authority, named.text) ||
            REFUSE(fault, FAULT_UNAUTHORIZED,
                   "this token names a CA that has been retired; " PKI_TOKEN_ADVICE));
}

bool token_forms_admit(struct fleet *fleet, struct span token, struct pki_digest *digest,
                       struct fault *fault)
{
    *digest = pki_digest_of(token);
    char *text = span_copy(token);
    bool admitted = admit_text(fleet, text, digest, fault);
    free(text);
    return admitted;
}

char *token_forms_update(const struct authority *authority, const char *token)
{
    const char *wanted = authority_issuer(authority)->fingerprint.text;
    struct pki_digest named;
    return has_forms(authority, token, &named) && strcmp(named.text, wanted) != 0
               ? form_for(token, wanted)
               : NULL;
}
