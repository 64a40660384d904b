/* An intrusive doubly linked list. A zeroed list is empty, and a zeroed link is in no list. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct list_link {
    struct list_link *previous;
    struct list_link *next;
};

struct list {
    struct list_link *first;
    struct list_link *last;
};

/* The body may remove or free `link`, and no other member. */
#define list_each(link, list)                                     \
    for (struct list_link * link##_next, *(link) = (list)->first; \
         (link) && (link##_next = (link)->next, true); (link) = link##_next)

/* For a link that is in this list or in none. */
static inline bool list_has(const struct list *list, const struct list_link *link)
{
    return link->previous || list->first == link;
}

static inline void list_append(struct list *list, struct list_link *link)
{
    *link = (struct list_link){.previous = list->last};
    *(list->last ? &list->last->next : &list->first) = link;
    list->last = link;
}

/* Does nothing if the link is in no list. */
static inline void list_remove(struct list *list, struct list_link *link)
{
    if (!list_has(list, link))
        return;
    *(list->first == link ? &list->first : &link->previous->next) = link->next;
    *(link->next ? &link->next->previous : &list->last) = link->previous;
    *link = (struct list_link){0};
}

/* Removes and returns the first link; NULL if there is none. */
static inline struct list_link *list_shift(struct list *list)
{
    struct list_link *link = list->first;
    if (link) {
        list->first = link->next;
        *(link->next ? &link->next->previous : &list->last) = NULL;
        link->next = NULL;
    }
    return link;
}
