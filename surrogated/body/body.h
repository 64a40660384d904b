/*
 * A body that one producer grows and any number of readers, on any loop, read at their own pace.
 *
 * A body is kept or relayed. A kept one has all its bytes, in memory or in its file, so readers
 * can join at any time. A relayed one drops what all its readers have passed, and makes the
 * producer wait for the slowest. Each ends as complete or failed, and its last byte is withheld
 * until then, so that no reader can take a failed body for a whole one.
 */
#pragma once

#include "common/base/span.h"
#include "surrogated/body/body_file.h"
#include "surrogated/runtime/budget.h"
#include "surrogated/runtime/piece.h"
#include "surrogated/runtime/pool.h"

#define BODY_UNKNOWN_SIZE INT64_C(-1)

/* Bodies up to this size are held in one piece of memory; larger ones are read from their file. */
#define BODY_MEMORY_LIMIT (INT64_C(256) * 1024)

struct body;

/*
 * An empty kept body. `producer` is posted when a full body has room again, or is abandoned. Its
 * memory is charged to `payer`, which may be NULL.
 */
struct body *body_create(struct task *producer, struct budget_account *payer);

/* Complete bodies, which are read without a lock. The second takes over the file. */
struct body *body_of_bytes(struct span bytes);
struct body *body_of_file(struct body_file *file, int64_t size);

/* Blocks. A complete one in memory, of these bytes of a file. NULL if they cannot be read. */
struct body *body_read(int fd, int64_t offset, size_t length);

/* A complete body with the bytes that a kept one has so far, all in memory or all in its file. */
struct body *body_freeze(struct body *body);

struct body *body_retain(struct body *body);
void body_release(struct body *body);

/* The size that it has or will have; BODY_UNKNOWN_SIZE until that is known. */
int64_t body_size(struct body *body);

/* How many bytes have arrived. */
int64_t body_length(struct body *body);

/* The bytes of a complete body that is held in memory. Its `data` is NULL for a file. */
struct span body_bytes(const struct body *body);

/* For any body: whether it is such a one, and the piece is a part of those bytes. */
bool body_keeps(const struct body *body, const struct piece *piece);

/* Blocks. A complete body with the same bytes in memory. NULL if its file cannot be read. */
struct body *body_in_memory(struct body *body);

/* Says whether the memory tier counts a complete body. If not, each of its readers pays for it. */
void body_set_resident(struct body *body, bool is_resident);

/* What is kept from being freed by whoever holds a body or a reader, and is not paid for yet. */
struct body_burden {
    int64_t memory;
    int64_t disk; /* in files that are removed */
};

void body_add_burden(const struct body *body, struct body_burden *burden);

/* ---- For the producer ---- */

void body_expect(struct body *body, int64_t size);
void body_append(struct body *body, struct span bytes);

/* About how much to append next. After 0, the producer's task runs when there is room. */
size_t body_room(struct body *body);

bool body_has_readers(struct body *body);
bool body_has_several_readers(struct body *body);

/* Whether it is relayed and has no reader left. */
bool body_is_abandoned(struct body *body);

/* Turns a kept body into a relayed one, and back while it is still empty. */
void body_relay(struct body *body);
void body_keep(struct body *body);

/*
 * If it is relayed and one reader waits for others, fails those that have not moved since the last
 * call. Only a body that was kept at first can have several.
 */
void body_shed_stalled(struct body *body);

/* Posts every reader's task, for news that travels beside the body. */
void body_wake_readers(struct body *body);

/* After this, the producer's task is not posted again. */
void body_end(struct body *body, bool complete);

/* ---- On a disk thread, one at a time ---- */

/* Gives a kept body the empty file to move into. It takes that over. */
void body_attach_file(struct body *body, struct body_file *file);

/* Large, aligned writes give the page cache large pages, which sendfile passes on more cheaply. */
#define BODY_SPILL_STEP (INT64_C(512) * 1024)

/* Moves the bytes before `until` to the file. On failure errno says why, and no byte is lost. */
bool body_spill(struct body *body, int64_t until);

/* ---- For readers ---- */

enum body_status {
    BODY_READY,
    BODY_WAIT,
    BODY_END,
    BODY_FAILED
};

/* A zeroed reader is closed. An open one must not move. */
struct body_reader {
    struct body *body;
    struct waiter waiter;
    int64_t position;
    int64_t end;
    bool waiting;
    bool holds_start;
    bool is_shed;             /* these two are under the body's lock */
    int64_t checked_position; /* plus one, as body_shed_stalled last saw it */
    bool broken;              /* the file could not be read */
    struct chunk *chunk;      /* keeps the memory of the last piece alive */
    int64_t cached_until;     /* the file was in the page cache up to here */
    struct cold_read *cold_read;
};

/* False if the body is relayed and its start is gone. `wake` is posted after BODY_WAIT. */
bool body_reader_open(struct body_reader *reader, struct body *body, struct task *wake);

/* While it is set, a relayed body drops nothing, so that the reader can select its start again. */
void body_reader_hold_start(struct body_reader *reader, bool holds);

/* Narrows a reader that has not read yet to the bytes from `start` to before `end`. */
void body_reader_select(struct body_reader *reader, int64_t start, int64_t end);

/* Narrows it to no bytes at all: body_reader_peek then tells only how the body has ended. */
void body_reader_await_end(struct body_reader *reader);

/* The next bytes, valid until the next call on this reader. Never blocks. */
enum body_status body_reader_peek(struct body_reader *reader, struct piece *piece);
void body_reader_advance(struct body_reader *reader, size_t length);

/* For a closed one too. `counted` is a body whose burden has been added already, or NULL. */
void body_reader_add_burden(const struct body_reader *reader, const struct body *counted,
                            struct body_burden *burden);

/* Into a closed one, from one that has not read yet. */
void body_reader_move(struct body_reader *to, struct body_reader *from);
void body_reader_close(struct body_reader *reader);
