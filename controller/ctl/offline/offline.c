#include "controller/ctl/offline/offline.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "common/base/buffer.h"
#include "common/base/units.h"
#include "common/cost/cost.h"
#include "controller/ctl/terminal.h"

bool offline_list(struct command *command, enum option option, const char *fallback,
                  struct words *items)
{
    const char *value = command_option(command, option);
    value = value ? value : fallback;
    if (!value)
        return command_require(command, option);
    for (struct span rest = span_of(value); rest.length;) {
        char *item = span_copy(span_trim(span_cut(&rest, ',')));
        if (*item)
            words_add(items, item);
        free(item);
    }
    return items->count || MISUSE(command, "--%s needs a value", command_option_name(option));
}

static bool refuse_choice(struct command *command, enum option option, const char *typed,
                          const char *(*valid)(size_t index))
{
    struct buffer list = {0};
    for (size_t i = 0; valid(i); i++)
        buffer_format(&list, "%s, ", valid(i));
    command->misused = true;
    error_set(&command->error, "--%s: \"%.80s\" is unknown; choose from %sor all",
              command_option_name(option), typed, buffer_span(&list).data);
    buffer_free(&list);
    return false;
}

bool offline_choices(struct command *command, enum option option, const char *fallback,
                     const char *(*valid)(size_t index), struct words *names)
{
    struct words typed = {0};
    bool fine = offline_list(command, option, fallback, &typed);
    for (size_t i = 0; fine && i < typed.count; i++) {
        struct span word = span_of(typed.items[i]);
        size_t before = names->count;
        for (size_t k = 0; valid(k); k++)
            if (span_equal_nocase(word, span_of(valid(k))) || span_equal_nocase(word, SPAN("all")))
                words_add(names, valid(k));
        fine = names->count > before || refuse_choice(command, option, typed.items[i], valid);
    }
    words_free(&typed);
    return fine;
}

static const char *amount_of(const char *item)
{
    const char *equals = strrchr(item, '=');
    return equals ? equals + 1 : item;
}

static bool parse_percentage(const char *text, double *percentage)
{
    size_t digits = strspn(text, "0123456789.");
    char *end = NULL;
    *percentage = strtod(text, &end);
    return digits && end == text + digits && span_equal(span_trim(span_of(end)), SPAN("%")) &&
           *percentage <= 100;
}

bool offline_capacities(struct command *command, struct words *items)
{
    if (!offline_list(command, OPTION_CAPACITY, NULL, items))
        return false;
    for (size_t i = 0; i < items->count; i++) {
        const char *amount = amount_of(items->items[i]);
        double percentage = 0;
        int64_t bytes = 0;
        if (!parse_percentage(amount, &percentage) &&
            !units_parse_size(amount, &bytes, &command->error))
            return MISUSE(
                command,
                "--capacity: \"%.80s\" is neither a size, such as 512M, nor a share up to 100%%",
                amount);
        bool lacks_unit = bytes && !amount[strspn(amount, "0123456789.")];
        /* "2,5%" may be meant as 2.5% or as 2% and 5%, but hardly as 2 bytes and 5%. */
        const char *next = i + 1 < items->count ? items->items[i + 1] : "";
        if (lacks_unit && next[strspn(next, "0123456789.")] && amount_of(next) == next)
            return MISUSE(
                command,
                "--capacity: give \"%.40s\" a unit, as \"%.40s\" has; write decimals with a point",
                amount, next);
        if (lacks_unit && bytes <= 100)
            terminal_line(stderr, "surrogatectl: --capacity %s is in bytes; a share is %s%%",
                          amount, amount);
    }
    return true;
}

int64_t offline_capacity(const char *item, int64_t whole)
{
    double percentage = 0;
    if (parse_percentage(amount_of(item), &percentage))
        return (int64_t)((long double)whole * percentage / 100 + 1e-6L);
    int64_t bytes = 0;
    struct error unused;
    units_parse_size(amount_of(item), &bytes, &unused);
    return bytes;
}

bool offline_parse_time(struct command *command, enum option option, const char *text,
                        int64_t *time)
{
    return (units_parse_time(text, time, &command->error) && *time > 0) ||
           MISUSE(command, "--%s: \"%.80s\" is not a time above 0, such as 500ms, 30s or 2d",
                  command_option_name(option), text);
}

bool offline_time(struct command *command, enum option option, int64_t *time)
{
    const char *text = command_option(command, option);
    return !text || offline_parse_time(command, option, text, time);
}

bool offline_time_or_zero(struct command *command, enum option option, int64_t *time)
{
    const char *text = command_option(command, option);
    return !text || units_parse_time(text, time, &command->error) ||
           MISUSE(command, "--%s: \"%.80s\" is not a time, such as 0, 30s or 2d",
                  command_option_name(option), text);
}

bool offline_size(struct command *command, enum option option, int64_t most, int64_t *size)
{
    const char *text = command_option(command, option);
    return !text || (units_parse_size(text, size, &command->error) && *size > 0 && *size <= most) ||
           MISUSE(command, "--%s: \"%.80s\" is not a size from 1 up to %s",
                  command_option_name(option), text, units_format_size(most).text);
}

bool offline_whole(struct command *command, enum option option, int64_t least, int64_t most,
                   int64_t *number)
{
    const char *text = command_option(command, option);
    if (text && (!span_to_number(span_of(text), number) || *number < least))
        return MISUSE(command, "--%s: \"%.80s\" is not a whole number from %" PRId64 " up",
                      command_option_name(option), text, least);
    return *number <= most ||
           MISUSE(command, "--%s may be %" PRId64 " at most", command_option_name(option), most);
}

bool offline_parse_real(struct command *command, enum option option, const char *text, double least,
                        double most, double *number)
{
    char *end = NULL;
    *number = strtod(text, &end);
    return (!*end && *number >= least && *number <= most) ||
           MISUSE(command, "--%s: \"%.80s\" is not a number from %.15g to %.15g",
                  command_option_name(option), text, least, most);
}

bool offline_real(struct command *command, enum option option, double least, double most,
                  double *number)
{
    const char *text = command_option(command, option);
    return !text || offline_parse_real(command, option, text, least, most, number);
}

bool offline_choice(struct command *command, enum option option, const char *const *names,
                    size_t *index)
{
    const char *text = command_option(command, option);
    if (!text)
        return true;
    for (*index = 0; names[*index]; ++*index)
        if (span_equal_nocase(span_of(text), span_of(names[*index])))
            return true;
    struct buffer list = {0};
    for (size_t i = 0; names[i]; i++)
        buffer_format(&list, "%s%s", !i ? "" : names[i + 1] ? ", " : " or ", names[i]);
    command->misused = true;
    error_set(&command->error, "--%s: \"%.80s\" is unknown; choose %s", command_option_name(option),
              text, buffer_span(&list).data);
    buffer_free(&list);
    return false;
}

bool offline_origin_weight(struct command *command, double *weight)
{
    *weight = COST_USUAL_WEIGHT;
    return offline_real(command, OPTION_ORIGIN_WEIGHT, 0, COST_HIGHEST_WEIGHT, weight);
}

bool offline_log_format(struct command *command, struct trace *trace)
{
    const char *text = command_option(command, OPTION_LOG_FORMAT);
    struct error error;
    return !text || (trace->log_format = log_format_compile(text, &error)) ||
           MISUSE(command, "--log-format: %s", error.message);
}

bool offline_refuse(struct command *command, const enum option *list, const char *other)
{
    for (; *list != OPTION_COUNT; list++)
        if (command_option(command, *list))
            return MISUSE(command, "--%s is only for use %s", command_option_name(*list), other);
    return true;
}

const char *offline_split_named(const char *item, struct span *name)
{
    const char *equals = strchr(item, '=');
    *name = span_trim((struct span){item, equals ? (size_t)(equals - item) : 0});
    return equals ? equals + 1 : item;
}

json_t *offline_number(double number)
{
    if (number == floor(number) && fabs(number) < 0x1p53)
        return json_integer((json_int_t)number);
    return isfinite(number) ? json_real(number) : json_null();
}

json_t *offline_reply(json_t *facts, json_t *results)
{
    if (json_array_size(results) == 1)
        json_object_update(facts, json_array_get(results, 0));
    else
        json_object_set(facts, "results", results);
    json_decref(results);
    return facts;
}

json_t *offline_rows(const json_t *reply)
{
    json_t *results = json_object_get(reply, "results");
    return results ? json_incref(results) : json_pack("[O]", reply);
}
