#include "surrogated/front/pacing.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/param.h>

#include "common/base/clock.h"

/* The socket holds this much of the link's time, so that it does not run dry during a busy turn. */
#define UNSENT_TIME (10 * MILLISECOND)
#define SHORTEST_MEASUREMENT (50 * MILLISECOND)

enum {
    LEAST_UNSENT = 16 * 1024,
    MOST_UNSENT = 2 * 1024 * 1024,
    LARGEST_WRITE = 112 * 1024 /* with a last frame, what a stream encrypts at once */
};

static void set_low_water(struct pacing *pacing, const struct stream *stream, size_t bytes)
{
    if (bytes != pacing->low_water)
        setsockopt(stream->fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &(int){(int)bytes}, sizeof(int));
    pacing->low_water = bytes;
}

void pacing_begin(struct pacing *pacing, const struct stream *stream)
{
    *pacing = (struct pacing){
        .write_size = LEAST_UNSENT, .since = loop_time(), .written = stream->written};
    set_low_water(pacing, stream, LEAST_UNSENT);
}

void pacing_note_taken(struct pacing *pacing, size_t length)
{
    if (length >= pacing->write_size)
        pacing->write_size = MIN(2 * pacing->write_size, LARGEST_WRITE);
}

/* A pause between replies makes the link seem slow, but only until the next measurement. */
void pacing_note_blocked(struct pacing *pacing, const struct stream *stream)
{
    int64_t elapsed = loop_time() - pacing->since;
    if (elapsed >= SHORTEST_MEASUREMENT) {
        int64_t wanted = (stream->written - pacing->written) / (elapsed / UNSENT_TIME);
        size_t bytes = LEAST_UNSENT;
        while (bytes < MOST_UNSENT && (int64_t)bytes < wanted)
            bytes *= 2;
        set_low_water(pacing, stream, bytes);
        pacing->since = loop_time();
        pacing->written = stream->written;
    }
    pacing->write_size = MIN(pacing->low_water, LARGEST_WRITE);
}
