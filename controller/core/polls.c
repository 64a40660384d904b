#include "controller/core/polls.h"

#include <string.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/protocol/fleet.h"
#include "controller/core/view.h"

/* Both of these live on the stack of the thread that waits. */
struct open_poll {
    struct list_link link;
    const char *surrogate;

    /* A waiting thread cannot see its connection close. A newer poll is the sign that it has. */
    bool replaced;
};

struct command {
    struct list_link link;
    int64_t id;
    const json_t *content;
    const json_t *asked;
    json_t *unsent; /* the part of `asked` that has not been handed the command */
    json_t *answers;
};

static void register_poll(struct fleet *fleet, struct open_poll *poll)
{
    list_each (link, &fleet->polls) {
        struct open_poll *earlier = CONTAINER_OF(link, struct open_poll, link);
        if (strcmp(earlier->surrogate, poll->surrogate) == 0)
            earlier->replaced = true;
    }
    list_append(&fleet->polls, &poll->link);
}

static void take_commands(struct fleet *fleet, const char *surrogate, json_t *taken)
{
    list_each (link, &fleet->commands) {
        struct command *command = CONTAINER_OF(link, struct command, link);
        if (json_object_del(command->unsent, surrogate) != 0)
            continue;
        json_t *copy = json_deep_copy(command->content);
        json_object_update_new(copy, json_deep_copy(json_object_get(command->asked, surrogate)));
        json_object_set_new(copy, "id", json_integer(command->id));
        json_array_append_new(taken, copy);
    }
}

/* With the lock held, which it lets go of meanwhile. */
static bool catch_up(struct fleet *fleet, int64_t changes, struct error *error)
{
    if (fleet->published_changes >= changes)
        return true;
    pthread_mutex_unlock(&fleet->lock);
    bool renewed = fleet_renew_view(fleet, changes, error);
    pthread_mutex_lock(&fleet->lock);
    return renewed;
}

json_t *polls_wait(struct fleet *fleet, const char *surrogate, const char *version,
                   struct fault *fault)
{
    int64_t deadline = clock_steady() + FLEET_LONGEST_POLL;
    struct open_poll poll = {.surrogate = surrogate};
    json_t *commands = json_array();
    bool is_read = false;

    pthread_mutex_lock(&fleet->lock);
    register_poll(fleet, &poll);
    for (;;) {
        int64_t changes = fleet->changes;
        is_read = catch_up(fleet, changes, &fault->error);
        if (!is_read)
            break;
        bool changed = !view_is_at(fleet, version);
        if (!poll.replaced)
            take_commands(fleet, surrogate, commands);
        if (changed || json_array_size(commands) > 0 || clock_steady() >= deadline)
            break;
        /* A change that came during the catching up has been announced already. */
        if (fleet->changes == changes && !fleet_wait(fleet, &fleet->news, deadline))
            break;
    }
    list_remove(&fleet->polls, &poll.link);
    pthread_mutex_unlock(&fleet->lock);

    if (is_read && !fleet->stopping)
        return commands;
    /* An ordinary reply would have the surrogate ask again at once. */
    json_decref(commands);
    if (is_read)
        fault_set(fault, FAULT_UNAVAILABLE, "the controller is stopping");
    return NULL;
}

json_t *polls_ask(struct fleet *fleet, json_t *asked, const json_t *content, int64_t patience)
{
    int64_t deadline = clock_steady() + patience;
    struct command command = {
        .content = content,
        .asked = asked,
        .unsent = json_copy(asked),
        .answers = json_object(),
    };
    pthread_mutex_lock(&fleet->lock);
    command.id = ++fleet->last_command;
    list_append(&fleet->commands, &command.link);
    if (json_object_size(asked))
        pthread_cond_broadcast(&fleet->news);
    while (json_object_size(command.answers) < json_object_size(asked) &&
           fleet_wait(fleet, &fleet->answered, deadline))
        continue;
    list_remove(&fleet->commands, &command.link);
    pthread_mutex_unlock(&fleet->lock);
    json_decref(command.unsent);
    return command.answers;
}

/* Takes over the answer. With the lock held. */
static void hand_over(struct fleet *fleet, const char *surrogate, json_t *answer)
{
    list_each (link, &fleet->commands) {
        struct command *command = CONTAINER_OF(link, struct command, link);
        if (field_integer(answer, "id") == command->id &&
            json_object_get(command->asked, surrogate))
            json_object_set(command->answers, surrogate, answer);
    }
    json_decref(answer);
}

/* An answer can be large, so it is copied before the lock is taken. */
void polls_answer(struct fleet *fleet, const char *surrogate, const json_t *answers)
{
    for (size_t i = 0; i < json_array_size(answers); i++) {
        json_t *copy = json_deep_copy(json_array_get(answers, i));
        pthread_mutex_lock(&fleet->lock);
        hand_over(fleet, surrogate, copy);
        pthread_cond_broadcast(&fleet->answered);
        pthread_mutex_unlock(&fleet->lock);
    }
}
