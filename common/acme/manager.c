#include "common/acme/manager.h"

#include <pthread.h>
#include <stdlib.h>

#include "common/acme/queue.h"
#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"

struct acme_manager {
    struct acme_queue queue; /* the thread's own */
    atomic_bool is_stopping;
    bool has_state; /* at the start */

    pthread_mutex_t lock; /* guards all that follows */
    pthread_cond_t news;
    bool has_news;
    bool has_thread; /* A daemon without ACME spares it. */
    pthread_t thread;
    json_t *next_sites;
    struct acme_settings next_settings; /* zeroed if there are none */
};

static void take_news(struct acme_manager *manager)
{
    pthread_mutex_lock(&manager->lock);
    json_t *sites = manager->next_sites;
    struct acme_settings settings = manager->next_settings;
    manager->next_sites = NULL;
    manager->next_settings = (struct acme_settings){0};
    manager->has_news = false;
    pthread_mutex_unlock(&manager->lock);
    if (settings.directory)
        acme_queue_configure(&manager->queue, &settings);
    if (sites)
        acme_queue_set_sites(&manager->queue, sites);
}

static void rest(struct acme_manager *manager, int64_t time)
{
    int64_t end = clock_steady() + time;
    struct timespec deadline = {end / SECOND, end % SECOND * 1000};
    pthread_mutex_lock(&manager->lock);
    while (!manager->has_news &&
           pthread_cond_timedwait(&manager->news, &manager->lock, &deadline) == 0)
        continue;
    pthread_mutex_unlock(&manager->lock);
}

static void *run(void *argument)
{
    struct acme_manager *manager = argument;
    pthread_setname_np(pthread_self(), "acme");
    curl_global_init(CURL_GLOBAL_DEFAULT);
    for (take_news(manager); !manager->is_stopping; take_news(manager))
        rest(manager, acme_queue_work(&manager->queue));
    acme_client_reset(&manager->queue.session.client);
    curl_global_cleanup();
    return NULL;
}

struct acme_manager *acme_manager_create(const struct acme_owner *owner,
                                         const struct acme_settings *settings,
                                         const json_t *account, json_t *records)
{
    struct acme_manager *manager = memory_zeroed(1, sizeof *manager);
    manager->has_state = account || json_object_size(records) > 0;
    pthread_mutex_init(&manager->lock, NULL);
    pthread_condattr_t steady;
    pthread_condattr_init(&steady);
    pthread_condattr_setclock(&steady, CLOCK_MONOTONIC);
    pthread_cond_init(&manager->news, &steady);
    pthread_condattr_destroy(&steady);
    acme_queue_open(&manager->queue, owner, settings, &manager->is_stopping, account, records);
    return manager;
}

/* With the lock held, which it lets go of. */
static void announce(struct acme_manager *manager)
{
    manager->has_news = true;
    pthread_cond_signal(&manager->news);
    pthread_mutex_unlock(&manager->lock);
}

void acme_manager_free(struct acme_manager *manager)
{
    if (!manager)
        return;
    pthread_mutex_lock(&manager->lock);
    manager->is_stopping = true;
    announce(manager);
    if (manager->has_thread)
        pthread_join(manager->thread, NULL);
    acme_queue_close(&manager->queue);
    json_decref(manager->next_sites);
    acme_settings_free(&manager->next_settings);
    pthread_cond_destroy(&manager->news);
    pthread_mutex_destroy(&manager->lock);
    free(manager);
}

void acme_manager_configure(struct acme_manager *manager, const struct acme_settings *settings)
{
    struct acme_settings copy = acme_settings_copy(settings);
    pthread_mutex_lock(&manager->lock);
    acme_settings_free(&manager->next_settings);
    manager->next_settings = copy;
    if (!manager->has_thread) { /* Nobody else would show the new settings. */
        acme_queue_configure(&manager->queue, &manager->next_settings);
        manager->next_settings = (struct acme_settings){0};
    }
    announce(manager);
}

static bool wants_certificates(json_t *sites)
{
    const char *name;
    json_t *site;
    json_object_foreach (sites, name, site)
        if (json_is_true(json_object_get(site, "acme")))
            return true;
    return false;
}

void acme_manager_set_sites(struct acme_manager *manager, json_t *sites)
{
    pthread_mutex_lock(&manager->lock);
    json_decref(manager->next_sites);
    manager->next_sites = sites;
    if (!manager->has_thread && (manager->has_state || wants_certificates(sites))) {
        int cause = pthread_create(&manager->thread, NULL, run, manager);
        manager->has_thread = cause == 0;
        if (cause)
            log_error("cannot start the thread that obtains certificates: %s", strerror(cause));
    }
    announce(manager);
}

void acme_manager_hurry(struct acme_manager *manager, const char *site, bool replaces_all)
{
    acme_board_wish(manager->queue.board, site, replaces_all);
    pthread_mutex_lock(&manager->lock);
    announce(manager);
}

void acme_manager_replace_key(struct acme_manager *manager)
{
    acme_board_wish_for_key(manager->queue.board);
    pthread_mutex_lock(&manager->lock);
    announce(manager);
}

struct acme_board *acme_manager_board(const struct acme_manager *manager)
{
    return manager->queue.board;
}
