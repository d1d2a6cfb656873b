/* A C program that does much besides solving: a pipe, a timer, threads and a fork. */
#define _XOPEN_SOURCE 700

#include <fsqp.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

static _Thread_local double goal;

static void distance(int *n, int *j, double *x, double *value)
{
    (void)n, (void)j;
    *value = (x[0] - goal) * (x[0] - goal);
}

/* Replace a number by the nearest to it, which is itself. */
static void *solve(void *number)
{
    int zero = 0, one = 1, mode = 100, miter = 99, inform = -1;
    double big = 1e10, small = -1e10, eps = 1e-7, udelta = 0, x = 0, f, w;
    goal = *(double *)number;
    ffsqp_(&one, &one, &zero, &zero, &zero, &zero, &mode, &zero, &miter, &inform, &big, &eps, NULL,
           &udelta, &small, &big, &x, &f, NULL, NULL, &zero, &w, &one, distance, NULL, grobfd_,
           NULL);
    *(double *)number = inform ? -1 : x;
    return NULL;
}

static void show(const char *label, double number)
{
    solve(&number);
    printf("%s %.9f\n", label, number);
    fflush(stdout);
}

static void ignore(int number)
{
    (void)number;
}

int main(void)
{
    /* Without SA_RESTART, each tick interrupts a read. */
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = ignore}, NULL);
    int ends[2];
    char letter;
    if (pipe(ends)) return 1;
    close(0);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 500}, {0, 500}}, NULL);
    show("ticking", 1);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, NULL);
    close(ends[1]);
    printf("pipe %d\n", (int)read(ends[0], &letter, 1));

    if (!fork()) {
        show("forked", 3);
        exit(0);
    }
    wait(NULL);
    show("parent", 4);

    pthread_t threads[2];
    double numbers[] = {5, 6};
    for (int k = 0; k < 2; k++) pthread_create(threads + k, NULL, solve, numbers + k);
    for (int k = 0; k < 2; k++) pthread_join(threads[k], NULL);
    printf("threads %.9f %.9f\n", numbers[0], numbers[1]);
}
