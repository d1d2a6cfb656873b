/* The point of the unit disc that is nearest to (2, 1), through fsqp.h and its COMMON block. */
#include <fsqp.h>

static void obj(int *nparam, int *j, double *x, double *value)
{
    *value = (x[0] - 2) * (x[0] - 2) + (x[1] - 1) * (x[1] - 1);
}

static void constr(int *nparam, int *j, double *x, double *value)
{
    static double kept;
    if (fsqpus_.xisnew)
        kept = x[0] * x[0] + x[1] * x[1] - 1;
    fsqpus_.xisnew = 0;
    *value = kept;
}

static int is_near(double found, double right)
{
    return found > right - 1e-5 && found < right + 1e-5;
}

int main(void)
{
    int n = 2, one = 1, zero = 0, mode = 100, miter = 500, nwsize = 3, iw, inform;
    double big = 1e10, eps = 1e-8, udelta = 0, bl[] = {-big, -big}, bu[] = {big, big};
    double x[] = {0, 0}, f, g, w[3];
    fsqpus_.gLgeps = 1e-9;
    ffsqp_(&n, &one, &one, &one, &zero, &zero, &mode, &zero, &miter, &inform, &big, &eps, &eps,
           &udelta, bl, bu, x, &f, &g, &iw, &one, w, &nwsize, obj, constr, grobfd_, grcnfd_);
    return !(inform == 0 && is_near(x[0], 0.894427191) && is_near(x[1], 0.447213595));
}
