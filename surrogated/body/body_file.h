/*
 * The open files of one disk's large bodies. One that is removed takes its room on the disk for as
 * long as someone reads it, so those are counted. Any thread may call these.
 */
#pragma once

#include "common/base/table.h"
#include "surrogated/runtime/errands.h"
#include "surrogated/runtime/references.h"

struct body_files;

struct body_file {
    struct references references;
    struct body_files *owner;
    struct table_link link; /* by the body's id, which several may share */
    struct job closing;
    struct job emptying;
    int fd;
    _Atomic int64_t removed_size; /* 0 until it is removed */
    _Atomic int64_t warm_until;   /* steady: all of it was in the page cache a moment before */
};

/* The disk's threads do what blocks. They are stopped before the files are freed. */
struct body_files *body_files_create(struct errands *disk);
void body_files_free(struct body_files *files);
struct errands *body_files_disk(const struct body_files *files);

/* The file of this body is being unlinked. */
void body_files_note_removed(struct body_files *files, int64_t id, int64_t size);

/* What the removed files take that are still open. */
int64_t body_files_lingering(const struct body_files *files);

/* Takes over the descriptor. */
struct body_file *body_file_adopt(struct body_files *files, int64_t id, int fd);
void body_file_release(struct body_file *file);

/* Gives back the room of one that is removed and will not be read again, though it stays open. */
void body_file_empty(struct body_file *file);
