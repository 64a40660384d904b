#include "surrogated/http/priority.h"

#include "surrogated/http/structured.h"

enum {
    DEFAULT_URGENCY = 3,
    LEAST_URGENT = 7
};

/* Section 4: a value of another type, or out of range, is ignored. The last of a key counts. */
static void read_member(struct priority_signal *signal, struct dictionary_member member)
{
    int64_t number = 0;
    if (span_equal(member.key, SPAN("u"))) {
        signal->has_urgency = span_to_number(member.value, &number) && number <= LEAST_URGENT;
        signal->urgency = (uint8_t)number;
    } else if (span_equal(member.key, SPAN("i"))) {
        signal->is_incremental = !member.value.length || span_equal(member.value, SPAN("?1"));
        signal->has_incremental = signal->is_incremental || span_equal(member.value, SPAN("?0"));
    }
}

void priority_read(struct priority_signal *signal, struct span value)
{
    struct priority_signal read = *signal;
    struct dictionary_member member;
    enum dictionary_status status;
    while ((status = dictionary_next(&value, &member)) == DICTIONARY_MEMBER)
        read_member(&read, member);
    read.is_given = true;
    if (status == DICTIONARY_END)
        *signal = read;
}

struct priority priority_merge(struct priority_signal of_client, struct priority_signal of_reply)
{
    return (struct priority){
        .urgency = of_reply.has_urgency    ? of_reply.urgency
                   : of_client.has_urgency ? of_client.urgency
                                           : DEFAULT_URGENCY,
        .is_incremental = of_reply.has_incremental
                              ? of_reply.is_incremental
                              : of_client.is_incremental || !of_client.is_given,
    };
}
