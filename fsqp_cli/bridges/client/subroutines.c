/* FFSQP, FSQPD, FSQP, grobfd and grcnfd, with their COMMON blocks. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fortran_output.h"
#include "frames.h"
#include "include/fsqp.h"

/* A program's own routine of the same name, such as a wrapper called FSQP, takes its place. */
#define ENTRY __attribute__((weak))

enum Subroutine { FFSQP = 1, FSQPD, SLICOT };
enum { BAD_INPUT = 7 };

/* The inputs are copies, since a routine may change the program's own by solving again. */
typedef struct Solve {
    enum Subroutine subroutine;
    int nparam, nf, nineqn, nineq, neqn, neq, mode, iprint, miter, nwsize;
    double bigbnd, eps, epseqn, udelta;
    const double *bl, *bu;
    double *x, *f, *g, *w;
    int *inform;
    fsqp_function *obj, *constr;
    fsqp_gradient *gradob, *gradcn;
    /* From then on, the scratch starts with the x of the latest call. */
    bool has_called;
    /* The solve whose routine began this one, and its nstop at that moment. */
    struct Solve *outer;
    int outer_nstop;
} Solve;

/* As common symbols they merge with the program's, whatever its alignment or BLOCK DATA. */
__attribute__((common)) struct fsqpus fsqpus_;
__attribute__((common)) struct fsqpst fsqpst_;

static _Thread_local Solve *innermost;

__attribute__((constructor)) static void initialise_blocks(void)
{
    double *limits[] = {&fsqpus_.objeps, &fsqpus_.objrep, &fsqpus_.gLgeps};
    for (int k = 0; k < 3; k++) {
        if (*limits[k] == 0) *limits[k] = -1;
    }
    fsqpus_.xisnew = fsqpst_.nstop = 1;
}

static void send_scalars(Exchange *exchange, const double *scalars, size_t count)
{
    for (size_t k = 0; k < count; k++) fsqp_send(exchange, NUMBERS, 1, scalars + k, 1);
}

static void send_arguments(void *data, Exchange *exchange)
{
    const Solve *s = data;
    double own[] = {s->nparam, s->nwsize, fsqpus_.objeps, fsqpus_.objrep, fsqpus_.gLgeps};
    fsqp_send(exchange, SUBROUTINE, s->subroutine, own, 5);
    send_scalars(exchange, (double[]){s->mode, s->iprint}, 2);
    /* Our differences go as "no gradient". The solver's own also keep to mode 2xx. */
    bool is_given[] = {s->obj, s->constr, s->gradob && s->gradob != grobfd_ && s->gradob != grcnfd_,
                       s->gradcn && s->gradcn != grobfd_ && s->gradcn != grcnfd_};
    for (size_t k = 0; k < 4; k++) {
        fsqp_send(exchange, is_given[k] ? FUNCTION : NUMBERS, OBJ + k, NULL, 0);
    }
    send_scalars(exchange, (double[]){s->nf, s->nineqn, s->nineq, s->neqn, s->neq}, 5);
    send_scalars(exchange, (double[]){s->miter, s->udelta, s->bigbnd}, 3);
    size_t n = s->nparam > 0 ? (size_t)s->nparam : 0;
    const double *vectors[] = {s->bl, s->bu, s->x};
    for (size_t k = 0; k < 3; k++) fsqp_send(exchange, NUMBERS, n, vectors[k], n);
    send_scalars(exchange, (double[]){s->eps, s->epseqn}, 2);
}

static void call(void *data, Exchange *exchange, enum Asked routine, int j, Array x)
{
    Solve *s = data;
    size_t bytes = x.count * sizeof(double);
    double *latest = fsqp_scratch(exchange, 2 * x.count);
    if (!latest) return;
    if (!s->has_called || memcmp(latest, x.numbers, bytes)) fsqpus_.xisnew = 1;
    memcpy(latest, x.numbers, bytes);

    int n = (int)x.count;
    double *answer = latest + x.count;
    bool is_value = routine == OBJ || routine == CONSTR;
    fsqp_function *function = routine == OBJ || routine == GRADOB ? s->obj : s->constr;
    if (is_value) {
        *answer = NAN; /* A value that is never set is undefined, not whatever was here. */
        function(&n, &j, x.numbers, answer);
    } else {
        memset(answer, 0, bytes);
        (routine == GRADOB ? s->gradob : s->gradcn)(&n, &j, x.numbers, answer, function);
        fsqpus_.xisnew = 1; /* It may have evaluated elsewhere. */
    }
    s->has_called = true;
    if (s->subroutine == FSQPD && fsqpst_.nstop == 0) fsqp_send(exchange, STOP, 0, NULL, 0);
    fsqp_send(exchange, NUMBERS, 1, answer, is_value ? 1 : x.count);
}

static void take_outputs(void *data, const Array outputs[OUTPUTS])
{
    const Solve *s = data;
    int inform = (int)outputs[INFORM].numbers[0];
    double *places[] = {s->x, s->f, s->g, s->w};
    long long rooms[] = {s->nparam, s->nf, (long long)s->nineq + s->neq, s->nwsize};
    for (int k = X; k < INFORM && inform != BAD_INPUT; k++) {
        for (long long i = 0; i < rooms[k] && (size_t)i < outputs[k].count; i++) {
            places[k][i] = outputs[k].numbers[i];
        }
    }
    *s->inform = inform;
}

/* The blocks are shared with any outer solve, whose cache and nstop are not this one's. */
static void leave(Solve *s)
{
    innermost = s->outer;
    fsqpus_.xisnew = 1;
    for (const Solve *outer = s->outer; outer && s->subroutine == FSQPD; outer = outer->outer) {
        if (outer->subroutine == FSQPD) fsqpst_.nstop = s->outer_nstop;
    }
}

static void run(Solve given, const double *epseqn)
{
    static const Caller fortran = {send_arguments, call, fsqp_print_in_order, take_outputs};
    Solve s __attribute__((cleanup(leave))) = given;
    /* Without such equalities, published callers pass one of single precision. */
    if (s.neqn > 0) s.epseqn = *epseqn;
    s.outer = innermost;
    s.outer_nstop = fsqpst_.nstop;
    innermost = &s;
    if (s.subroutine == FSQPD) fsqpst_.nstop = 1;
    Failure failure;
    if (!fsqp_solve(&fortran, &s, &failure)) {
        /* Not through gfortran, which would wait for ever if this call is within a PRINT. */
        fprintf(stderr, "fsqp: %s\n", failure.text);
        *s.inform = BAD_INPUT;
    }
}

/* The three take the same arguments under the same names, so one body serves them all. */
#define RUN(which)                                                                                 \
    ((void)iw, (void)iwsize,                                                                       \
     run((Solve){which, *nparam, *nf, *nineqn, *nineq, *neqn, *neq, *mode, *iprint, *miter,        \
                 *nwsize, *bigbnd, *eps, 0, *udelta, bl, bu, x, f, g, w, inform, obj, constr,      \
                 gradob, gradcn, false, NULL, 0},                                                  \
         epseqn))

#define GUIDE_ORDER                                                                                \
    const int *nparam, const int *nf, const int *nineqn, const int *nineq, const int *neqn,        \
        const int *neq, const int *mode, const int *iprint, const int *miter, int *inform,         \
        const double *bigbnd, const double *eps, const double *epseqn, const double *udelta,       \
        const double *bl, const double *bu, double *x, double *f, double *g, int *iw,              \
        const int *iwsize, double *w, const int *nwsize, fsqp_function *obj,                       \
        fsqp_function *constr, fsqp_gradient *gradob, fsqp_gradient *gradcn

ENTRY void ffsqp_(GUIDE_ORDER)
{
    RUN(FFSQP);
}

ENTRY void fsqpd_(GUIDE_ORDER)
{
    RUN(FSQPD);
}

ENTRY void fsqp_(const int *mode, const int *iprint, fsqp_function *obj, fsqp_function *constr,
                 fsqp_gradient *gradob, fsqp_gradient *gradcn, const int *nparam, const int *nf,
                 const int *nineqn, const int *nineq, const int *neqn, const int *neq,
                 const int *miter, const double *udelta, const double *bigbnd, const double *bl,
                 const double *bu, double *x, double *f, double *g, const double *eps,
                 const double *epseqn, int *iw, const int *iwsize, double *w, const int *nwsize,
                 int *inform)
{
    RUN(SLICOT);
}

/* Where the guide's step along x[i] leads, reversed or shortened to stay within the bounds. */
static double beside(const double *x, int i, int n)
{
    const Solve *s = innermost;
    double size = x[i] < 0 ? -x[i] : x[i], step = 0x1p-26 * (size > 1 ? size : 1);
    if (s && s->udelta > step) step = s->udelta;
    if (x[i] < 0) step = -step;
    if (!s || s->nparam != n || x[i] < s->bl[i] || x[i] > s->bu[i]) return x[i] + step;
    double lower = s->bl[i], upper = s->bu[i];
    if (lower <= x[i] + step && x[i] + step <= upper) return x[i] + step;
    if (lower <= x[i] - step && x[i] - step <= upper) return x[i] - step;
    return x[i] - lower > upper - x[i] ? lower : upper;
}

static double value_at(fsqp_function *function, int n, int j, double *x)
{
    double value = NAN;
    fsqpus_.xisnew = 1;
    function(&n, &j, x, &value);
    return value;
}

/* x itself comes last, so that whatever the function caches is left as the caller had it. */
static void differences(int n, int j, double *x, double *gradient, fsqp_function *function)
{
    double *y = n > 0 ? malloc((size_t)n * sizeof *y) : NULL;
    for (int i = 0; i < n; i++) {
        gradient[i] = NAN;
        if (!y) continue;
        memcpy(y, x, (size_t)n * sizeof *y);
        y[i] = beside(x, i, n);
        if (y[i] != x[i]) gradient[i] = value_at(function, n, j, y);
    }
    free(y);
    double value = value_at(function, n, j, x);
    fsqpus_.xisnew = 1;
    for (int i = 0; i < n; i++) {
        double step = beside(x, i, n) - x[i];
        gradient[i] = step != 0 ? (gradient[i] - value) / step : 0;
    }
}

ENTRY void grobfd_(int *nparam, int *j, double *x, double *gradient, fsqp_function *function)
{
    differences(*nparam, *j, x, gradient, function);
}

ENTRY void grcnfd_(int *nparam, int *j, double *x, double *gradient, fsqp_function *function)
{
    differences(*nparam, *j, x, gradient, function);
}
