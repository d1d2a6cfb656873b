#ifndef FSQP_FORTRAN_OUTPUT_H
#define FSQP_FORTRAN_OUTPUT_H

/* Print on stream 1, the output, or 2, the errors, after all that the program has printed. */
void fsqp_print_in_order(int stream, const char *text);

#endif
