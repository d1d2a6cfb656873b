#include "frames.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "child.h"

enum { HEADER = 3 };

typedef struct {
    double *numbers;
    size_t count, capacity;
} Buffer;

struct Exchange {
    Child *child;
    enum { UNDER_WAY, FINISHED, SILENT, GARBLED, OUT_OF_MEMORY } state;
    Buffer outgoing, incoming, scratch, outputs[OUTPUTS];
};

/* Room for more numbers at the end, or NULL. It is never empty, so text can end in a 0. */
static double *extend(Exchange *exchange, Buffer *buffer, size_t count)
{
    if (exchange->state != UNDER_WAY) return NULL;
    if (buffer->count + count >= buffer->capacity) {
        size_t capacity = 2 * buffer->count + count + 1;
        double *numbers = realloc(buffer->numbers, capacity * sizeof *numbers);
        if (!numbers) {
            exchange->state = OUT_OF_MEMORY;
            return NULL;
        }
        buffer->numbers = numbers;
        buffer->capacity = capacity;
    }
    buffer->count += count;
    return buffer->numbers + buffer->count - count;
}

/* Where the numbers of a new frame go, or NULL. */
static double *add_frame(Exchange *exchange, enum Sent kind, size_t tag, size_t count)
{
    double *frame = extend(exchange, &exchange->outgoing, HEADER + count);
    if (!frame) return NULL;
    frame[0] = kind;
    frame[1] = (double)tag;
    frame[2] = (double)count;
    return frame + HEADER;
}

void fsqp_send(Exchange *exchange, enum Sent kind, size_t tag, const double *numbers, size_t count)
{
    double *room = add_frame(exchange, kind, tag, count);
    if (room && count) memcpy(room, numbers, count * sizeof *numbers);
}

void fsqp_send_text(Exchange *exchange, enum Sent kind, const char *text)
{
    double *room = add_frame(exchange, kind, 0, strlen(text));
    for (size_t i = 0; room && text[i]; i++) room[i] = (unsigned char)text[i];
}

double *fsqp_scratch(Exchange *exchange, size_t count)
{
    exchange->scratch.count = 0;
    return extend(exchange, &exchange->scratch, count);
}

static bool receive(Exchange *exchange, double *numbers, size_t count)
{
    if (numbers && !fsqp_read_child(exchange->child, numbers, count * sizeof *numbers)) {
        exchange->state = SILENT;
    }
    return exchange->state == UNDER_WAY;
}

static bool is_whole(double number, int least, int most)
{
    return number >= least && number <= most && number == (int)number;
}

static void print(const Caller *caller, int stream, Array codes)
{
    /* Each letter overwrites a number that has already been read. */
    char *text = (char *)codes.numbers;
    for (size_t i = 0; i < codes.count; i++) text[i] = (char)(int)codes.numbers[i];
    text[codes.count] = '\0';
    caller->print(stream, text);
}

/* Send what is waiting, and act on the next frame. */
static void take_turn(Exchange *exchange, const Caller *caller, void *data)
{
    Buffer *outgoing = &exchange->outgoing;
    if (!fsqp_write_child(exchange->child, outgoing->numbers, outgoing->count * sizeof(double))) {
        exchange->state = SILENT;
        return;
    }
    outgoing->count = 0;

    double header[HEADER];
    if (!receive(exchange, header, HEADER)) return;
    if (!(is_whole(header[0], OBJ, OUTPUT) && is_whole(header[2], 0, INT_MAX)
          && is_whole(header[1], 1, header[0] == OUTPUT ? OUTPUTS : INT_MAX))) {
        exchange->state = GARBLED;
        return;
    }
    enum Asked kind = (enum Asked)header[0];
    int tag = (int)header[1];
    Buffer *buffer = kind == OUTPUT ? &exchange->outputs[tag - 1] : &exchange->incoming;
    buffer->count = 0;
    Array array = {extend(exchange, buffer, (size_t)header[2]), (size_t)header[2]};
    if (!receive(exchange, array.numbers, array.count)) return;

    if (kind == PRINT) {
        print(caller, tag, array);
    } else if (kind != OUTPUT) {
        caller->call(data, exchange, kind, tag, array);
    } else if (tag - 1 == INFORM) {
        exchange->state = array.count == 1 ? FINISHED : GARBLED;
    }
}

static void release(Exchange *exchange)
{
    if (exchange->child) fsqp_return_child(exchange->child, exchange->state == FINISHED);
    free(exchange->outgoing.numbers);
    free(exchange->incoming.numbers);
    free(exchange->scratch.numbers);
    for (int k = 0; k < OUTPUTS; k++) free(exchange->outputs[k].numbers);
}

bool fsqp_solve(const Caller *caller, void *data, Failure *failure)
{
    /* The cleanup also runs when an error or an interrupt is thrown out of a routine. */
    Exchange exchange __attribute__((cleanup(release))) = {.state = UNDER_WAY};
    exchange.child = fsqp_take_child(failure->text, sizeof failure->text);
    if (!exchange.child) return false;

    const char *classic = getenv("FSQP_CLASSIC");
    fsqp_send_text(&exchange, CLASSIC, classic ? classic : "");
    caller->send_arguments(data, &exchange);
    while (exchange.state == UNDER_WAY) take_turn(&exchange, caller, data);

    if (exchange.state == FINISHED) {
        Array outputs[OUTPUTS];
        for (int k = 0; k < OUTPUTS; k++) {
            outputs[k] = (Array){exchange.outputs[k].numbers, exchange.outputs[k].count};
        }
        caller->take_outputs(data, outputs);
    } else if (exchange.state == SILENT) {
        fsqp_explain_child(exchange.child, failure->text, sizeof failure->text);
    } else if (exchange.state == GARBLED) {
        *failure = (Failure){"the solver's process wrote something that is not an answer; "
                             "FSQP_COMMAND must name fsqp, or a script that prints nothing else"};
    } else {
        *failure = (Failure){"out of memory"};
    }
    return exchange.state == FINISHED;
}
