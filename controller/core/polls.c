#include "controller/core/polls.h"

#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/protocol/fleet.h"
#include "controller/core/view.h"

struct open_poll {
    struct table_link link; /* unless it is replaced */
    const char *surrogate;
    struct waiter *waiter;
    int64_t deadline; /* steady */

    /* A connection can break without a sign. A newer poll shows that it has. */
    bool replaced;
};

/* It lives on the stack of the thread that waits for its answers. */
struct command {
    struct list_link link;
    int64_t id;
    const json_t *content;
    const json_t *asked;
    json_t *unsent; /* the part of `asked` that has not been handed the command */
    json_t *answers;
};

static uint64_t hash_name(const char *name)
{
    return XXH3_64bits(name, strlen(name));
}

static struct open_poll *find_poll(const struct fleet *fleet, const char *surrogate)
{
    for (struct table_link *link = table_find(&fleet->polls, hash_name(surrogate)); link;
         link = table_find_next(link))
        if (strcmp(CONTAINER_OF(link, struct open_poll, link)->surrogate, surrogate) == 0)
            return CONTAINER_OF(link, struct open_poll, link);
    return NULL;
}

static struct open_poll *open_poll(struct fleet *fleet, const char *surrogate,
                                   struct waiter *waiter)
{
    struct open_poll *earlier = find_poll(fleet, surrogate);
    if (earlier) {
        earlier->replaced = true;
        table_remove(&fleet->polls, &earlier->link);
    }
    struct open_poll *poll = memory_allocate(sizeof *poll);
    *poll = (struct open_poll){
        .surrogate = surrogate, .waiter = waiter, .deadline = clock_steady() + FLEET_LONGEST_POLL};
    table_insert(&fleet->polls, &poll->link, hash_name(surrogate));
    list_append(&fleet->state_waiters, &waiter->link);
    return poll;
}

static void close_poll(struct fleet *fleet, struct open_poll *poll)
{
    if (!poll->replaced)
        table_remove(&fleet->polls, &poll->link);
    list_remove(&fleet->state_waiters, &poll->waiter->link);
    free(poll);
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

/* A change that comes during the catching up wakes the waiter, and so causes another run. */
json_t *polls_wait(struct fleet *fleet, const char *surrogate, const char *version,
                   struct waiter *waiter, struct fault *fault)
{
    json_t *commands = json_array();
    pthread_mutex_lock(&fleet->lock);
    if (!waiter->progress)
        waiter->progress = open_poll(fleet, surrogate, waiter);
    struct open_poll *poll = waiter->progress;
    bool is_read = catch_up(fleet, fleet->changes, &fault->error);
    if (is_read && !poll->replaced && !waiter->is_abandoned)
        take_commands(fleet, surrogate, commands);
    bool waits = is_read && view_is_at(fleet, version) && json_array_size(commands) == 0 &&
                 clock_steady() < poll->deadline && !waiter->is_abandoned && !fleet->stopping;
    if (waits)
        waiter_park(waiter, poll->deadline);
    else
        close_poll(fleet, poll);
    pthread_mutex_unlock(&fleet->lock);

    if (waits) {
        json_decref(commands);
        return NULL;
    }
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
    const char *surrogate;
    json_t *fields;
    json_object_foreach (asked, surrogate, fields) {
        const struct open_poll *poll = find_poll(fleet, surrogate);
        if (poll)
            waiter_wake(poll->waiter);
    }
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
