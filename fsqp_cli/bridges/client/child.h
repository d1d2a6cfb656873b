/* The solver's processes. One that has finished a solve is kept for the next. */
#ifndef FSQP_CHILD_H
#define FSQP_CHILD_H

#include <stdbool.h>
#include <stddef.h>

typedef struct Child Child;

/* An idle child, or else a new one. If there can be none, NULL, with the cause in `why`. */
Child *fsqp_take_child(char *why, size_t size);
/* Give it back: to be kept if it has finished its solve, and otherwise to be ended. */
void fsqp_return_child(Child *child, bool has_finished);

/* Each moves all the bytes, or returns false. */
bool fsqp_write_child(Child *child, const void *bytes, size_t size);
bool fsqp_read_child(Child *child, void *bytes, size_t size);
/* End a child that has failed to answer, and say in `why` what became of it. */
void fsqp_explain_child(Child *child, char *why, size_t size);

#endif
