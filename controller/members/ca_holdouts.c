#include "controller/members/ca_holdouts.h"

#include "common/base/json_fields.h"
#include "controller/db/enrolments.h"

enum standing {
    STANDING_OUTDATED,
    STANDING_UNHEARD,
    STANDING_DOWN,
    STANDING_LEARNING,
    STANDING_RENEWING,
    STANDING_TRUSTS_RETIRED,
    STANDING_CUT_OFF,
    STANDING_IN_STEP,
};

const char *const ca_holdout_reasons[] = {
    [STANDING_OUTDATED] = "outdated", [STANDING_UNHEARD] = "unheard",
    [STANDING_DOWN] = "down",         [STANDING_LEARNING] = "learning",
    [STANDING_RENEWING] = "renewing", [STANDING_TRUSTS_RETIRED] = "trusts_retired",
    [STANDING_CUT_OFF] = "cut_off",   [STANDING_IN_STEP] = NULL,
};

/*
 * One that is down does not block the issuing: the cross-certificate lets it come back. One that is
 * cut off has nothing more to lose.
 */
static const struct {
    bool blocks_issuing;
    bool blocks_retirement;
    const char *text;
} consequences[] = {
    [STANDING_OUTDATED] = {true, true, "is too old to learn the new CA. Upgrade it."},
    [STANDING_UNHEARD] = {true, true,
                          "has joined but never reported, so it has not learned the new CA. Start "
                          "it, or remove it if it is gone."},
    [STANDING_DOWN] = {false, true,
                       "is down, and has not learned the new CA. Start it, or remove it if it is "
                       "gone."},
    [STANDING_LEARNING] =
        {true, true, "has not saved the new CA yet. If that lasts, see its log and its disk."},
    [STANDING_RENEWING] = {false, true,
                           "has no certificate from the new CA yet. If that lasts, see its log."},
    [STANDING_TRUSTS_RETIRED] = {false, false,
                                 "still trusts the retired CA. If it is down, start it or remove "
                                 "it. If it runs and that lasts, see its log and its disk."},
    [STANDING_CUT_OFF] =
        {false, false,
         "trusts only a retired CA, so it is cut off from the fleet. Stop it, "
         "delete identity.json in its --state-dir or --cache-dir, and start it with a new join "
         "token. Or remove it if it is gone."},
};

static bool lists(const json_t *trust, const struct signer *signer)
{
    return field_lists(json_object_get(trust, "authorities"), signer->fingerprint.text);
}

static bool lists_retired(const struct authority *authority, const json_t *trust)
{
    const json_t *listed = json_object_get(trust, "authorities");
    for (size_t i = 0; i < json_array_size(listed); i++)
        if (!authority_find(authority, json_string_value(json_array_get(listed, i))))
            return true;
    return false;
}

static enum standing judge_reported(const struct authority *authority, const struct member *member)
{
    const json_t *trust = member->status->trust;
    const struct signer *newest = authority_newest(authority);
    bool is_saved = field_is_true(trust, "saved");
    if (!lists(trust, newest) && !lists(trust, &authority->incumbent))
        return STANDING_CUT_OFF;
    if (authority->stage == AUTHORITY_SETTLED)
        return lists_retired(authority, trust) || !is_saved ? STANDING_TRUSTS_RETIRED
                                                            : STANDING_IN_STEP;
    if (!lists(trust, newest) || !is_saved)
        return member->absent ? STANDING_DOWN : STANDING_LEARNING;
    /* One that is down gets its certificate with its first report. */
    return member->absent || authority->stage == AUTHORITY_ANNOUNCING ||
                   strcmp(field_text(trust, "issuer"), newest->fingerprint.text) == 0
               ? STANDING_IN_STEP
               : STANDING_RENEWING;
}

/* One that has not said whom it trusts is taken to trust the issuer of its certificate. */
static bool has_trusted_certificate(const struct authority *authority,
                                    struct transaction *transaction, const char *name)
{
    struct enrolment_row *row = db_enrolment(transaction, name);
    bool is_trusted = row && (signer_has_issued(&authority->incumbent, row->certificate.text) ||
                              (authority->stage != AUTHORITY_SETTLED &&
                               signer_has_issued(&authority->successor, row->certificate.text)));
    rows_free(row);
    return is_trusted;
}

/* `member` is NULL if it has never reported. */
static enum standing judge(const struct authority *authority, struct transaction *transaction,
                           const char *name, const struct member *member)
{
    if (member && member->status->trust)
        return judge_reported(authority, member);
    if (authority->retired.count && !has_trusted_certificate(authority, transaction, name))
        return STANDING_CUT_OFF;
    if (authority->stage == AUTHORITY_SETTLED)
        return STANDING_IN_STEP;
    return member ? STANDING_OUTDATED : STANDING_UNHEARD;
}

static void add(struct ca_holdouts *holdouts, const char *name, enum standing standing)
{
    json_t *holdout =
        json_pack("{ss ss so}", "surrogate", name, "reason", ca_holdout_reasons[standing], "text",
                  json_sprintf("Surrogate %s %s", name, consequences[standing].text));
    json_array_append_new(holdouts->list, holdout);
    holdouts->blocks_issuing |= consequences[standing].blocks_issuing;
    if (consequences[standing].blocks_retirement && !holdouts->blocking_retirement)
        holdouts->blocking_retirement = holdout;
}

struct ca_holdouts ca_holdouts_list(const struct authority *authority,
                                    struct transaction *transaction, const struct roster *roster)
{
    struct ca_holdouts holdouts = {.list = json_array()};
    if (authority->stage == AUTHORITY_SETTLED && !authority->retired.count)
        return holdouts;
    struct texts names = db_enrolment_names(transaction);
    for (size_t i = 0; i < names.count; i++) {
        const char *name = names.items[i];
        enum standing standing = judge(authority, transaction, name, roster_find(roster, name));
        if (standing != STANDING_IN_STEP)
            add(&holdouts, name, standing);
    }
    rows_free(names.items);
    return holdouts;
}
