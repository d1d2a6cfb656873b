/* The Fortran subroutines of fsqp, for C and C++. Build with
 *
 *     cc design.c $(fsqp link-flags) -o design
 *
 * As in Fortran, every argument is passed by address, and j counts from 1. The manual's
 * fortran.md describes the arguments.
 */
#ifndef FSQP_H
#define FSQP_H

#ifdef __cplusplus
extern "C" {
#endif

/* obj and constr: set *value to function j at x. */
typedef void fsqp_function(int *nparam, int *j, double *x, double *value);
/* gradob and gradcn: set gradient[0] to gradient[*nparam - 1]. `function` is obj or constr. */
typedef void fsqp_gradient(int *nparam, int *j, double *x, double *gradient,
                           fsqp_function *function);

typedef void fsqp_solver(const int *nparam, const int *nf, const int *nineqn, const int *nineq,
                         const int *neqn, const int *neq, const int *mode, const int *iprint,
                         const int *miter, int *inform, const double *bigbnd, const double *eps,
                         const double *epseqn, const double *udelta, const double *bl,
                         const double *bu, double *x, double *f, double *g, int *iw,
                         const int *iwsize, double *w, const int *nwsize, fsqp_function *obj,
                         fsqp_function *constr, fsqp_gradient *gradob, fsqp_gradient *gradcn);

fsqp_solver ffsqp_, fsqpd_;

/* SLICOT's order of the same arguments. */
void fsqp_(const int *mode, const int *iprint, fsqp_function *obj, fsqp_function *constr,
           fsqp_gradient *gradob, fsqp_gradient *gradcn, const int *nparam, const int *nf,
           const int *nineqn, const int *nineq, const int *neqn, const int *neq, const int *miter,
           const double *udelta, const double *bigbnd, const double *bl, const double *bu,
           double *x, double *f, double *g, const double *tol1, const double *tol2, int *iwork,
           const int *liwork, double *dwork, const int *ldwork, int *info);

/* Finite differences. Pass them as gradob and gradcn, or call them. */
fsqp_gradient grobfd_, grcnfd_;

/* COMMON /fsqpus/, for ffsqp_ and fsqp_. A test is off unless its limit is above 0. */
extern struct fsqpus {
    double objeps, objrep, gLgeps;
    int xisnew;
} fsqpus_;

/* COMMON /fsqpst/, for fsqpd_. A routine sets nstop to 0 to end the run. */
extern struct fsqpst {
    int nstop;
} fsqpst_;

#ifdef __cplusplus
}
#endif

#endif
