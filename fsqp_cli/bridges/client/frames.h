/* One solve, as an exchange of frames with a child. served/frames.py describes them. */
#ifndef FSQP_FRAMES_H
#define FSQP_FRAMES_H

#include <stdbool.h>
#include <stddef.h>

enum Sent { NUMBERS = 1, FUNCTION, OTHER, CLASSIC, SUBROUTINE, STOP };
enum Asked { OBJ = 1, CONSTR, GRADOB, GRADCN, PRINT, OUTPUT };
enum Output { X, F, G, MULTIPLIERS, INFORM, OUTPUTS };

typedef struct Exchange Exchange;

typedef struct {
    double *numbers;
    size_t count;
} Array;

/* What differs between Fortran and MEX. Each function is given the caller's own `data`. */
typedef struct {
    void (*send_arguments)(void *data, Exchange *exchange);
    /* Call a routine, and send its answer. x is scratch. */
    void (*call)(void *data, Exchange *exchange, enum Asked routine, int j, Array x);
    /* On stream 1, the output, or 2, the errors. */
    void (*print)(int stream, const char *text);
    void (*take_outputs)(void *data, const Array outputs[OUTPUTS]);
} Caller;

/* Why a solve gave no outputs, as one line. */
typedef struct {
    char text[1024];
} Failure;

/* Whether the outputs were taken. */
bool fsqp_solve(const Caller *caller, void *data, Failure *failure);

/* Add a frame to those that go when the caller's function returns. */
void fsqp_send(Exchange *exchange, enum Sent kind, size_t tag, const double *numbers, size_t count);
void fsqp_send_text(Exchange *exchange, enum Sent kind, const char *text);
/* Room for numbers, which lasts until it is next asked for. If there is none, the solve fails. */
double *fsqp_scratch(Exchange *exchange, size_t count);

#endif
