/* gfortran keeps its own buffer for a unit that is a file, which C's fflush does not reach. */
#define _POSIX_C_SOURCE 200809L

#include "fortran_output.h"

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

/* Its start-up, and its intrinsics FLUSH, FNUM and FPUTC. In a C program they are null. */
__attribute__((weak)) void _gfortran_set_args(int count, char **words);
__attribute__((weak)) void _gfortran_flush_i4(const int *unit);
__attribute__((weak)) int _gfortran_fnum_i4(const int *unit);
__attribute__((weak)) int _gfortran_fputc(const int *unit, const char *letter, size_t length);

static const int OUTPUT_UNIT = 6;

static bool has_intrinsics(void)
{
    return _gfortran_flush_i4 && _gfortran_fnum_i4 && _gfortran_fputc;
}

/* A static link leaves the intrinsics out, but lets this run before gfortran opens its units. */
__attribute__((constructor(101))) static void unbuffer_if_linked_statically(void)
{
    if (_gfortran_set_args && !has_intrinsics()) setenv("GFORTRAN_UNBUFFERED_PRECONNECTED", "y", 0);
}

static bool is_file(int descriptor)
{
    struct stat status;
    return fstat(descriptor, &status) == 0 && S_ISREG(status.st_mode);
}

static bool streams_share_a_file(void)
{
    struct stat output, errors;
    return is_file(1) && fstat(1, &output) == 0 && fstat(2, &errors) == 0
           && output.st_dev == errors.st_dev && output.st_ino == errors.st_ino;
}

void fsqp_print_in_order(int stream, const char *text)
{
    fflush(stdout);
    if (stream == 1 && has_intrinsics() && is_file(_gfortran_fnum_i4(&OUTPUT_UNIT))) {
        /* Through the unit itself, which the program may have opened on a file of its own. */
        for (; *text; text++) _gfortran_fputc(&OUTPUT_UNIT, text, 1);
        _gfortran_flush_i4(&OUTPUT_UNIT);
        return;
    }
    if (stream == 2 && has_intrinsics() && streams_share_a_file()) _gfortran_flush_i4(&OUTPUT_UNIT);
    FILE *file = stream == 1 ? stdout : stderr;
    fputs(text, file);
    fflush(file);
}
