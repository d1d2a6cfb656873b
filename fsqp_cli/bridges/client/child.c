#define _POSIX_C_SOURCE 200809L

#include "child.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

/* The build names the Python that has fsqp installed. */
#ifndef FSQP_PYTHON
#define FSQP_PYTHON ""
#endif

enum { MOST_CHILDREN = 256, DYING_MILLISECONDS = 2000 };

struct Child {
    atomic_bool is_taken;
    /* 0 while there is no process. After a fork, `parent` tells whose it is. */
    pid_t pid, parent;
    /* Its standard input and output, and its standard error. A socket, unlike a pipe, can be
     * written without the risk of SIGPIPE. */
    int channel, errors;
    char command[512];
};

extern char **environ;

/* A solve has a child to itself, so solves may nest and may run in threads. */
static Child children[MOST_CHILDREN];

/* The program may have reaped it, and then its number is no longer ours to signal. */
static bool is_running(const Child *child)
{
    return child->pid && child->parent == getpid() && waitpid(child->pid, NULL, WNOHANG) == 0;
}

static void kill_if_running(const Child *child)
{
    if (is_running(child)) {
        kill(-child->pid, SIGKILL);
        while (waitpid(child->pid, NULL, 0) < 0 && errno == EINTR) {}
    }
}

static void end(Child *child)
{
    kill_if_running(child);
    if (child->pid) {
        close(child->channel);
        close(child->errors);
    }
    child->pid = 0;
}

/* At exit, or when a MEX file is cleared. If the program is killed, each sees its channel close. */
__attribute__((destructor)) static void end_children(void)
{
    for (Child *child = children; child < children + MOST_CHILDREN; child++) {
        if (!atomic_exchange(&child->is_taken, true)) {
            end(child);
            child->is_taken = false;
        } else {
            kill_if_running(child);
        }
    }
}

/* Ends that other children do not inherit, and that cannot stand in for a closed stream. */
static int open_pair(int ends[2])
{
    int first[2], error = 0;
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, first) < 0) return errno;
    for (int i = 0; i < 2; i++) {
        if ((ends[i] = fcntl(first[i], F_DUPFD_CLOEXEC, 3)) < 0) error = errno;
    }
    close(first[0]);
    close(first[1]);
    return error;
}

static int spawn(pid_t *pid, char *const words[], int channel, int errors)
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, channel, 0);
    posix_spawn_file_actions_adddup2(&actions, channel, 1);
    posix_spawn_file_actions_adddup2(&actions, errors, 2);
    /* In a group of its own, it survives a Ctrl-C that the program handles. */
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP);
    int error = posix_spawnp(pid, words[0], &actions, &attributes, words, environ);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return error;
}

/* 0, or the number of the error. */
static int start(Child *child)
{
    char *named = getenv("FSQP_COMMAND");
    bool is_named = named && *named;
    char *command[] = {is_named ? named : "fsqp", "--serve", NULL};
    /* -P keeps the files in the program's folder from being taken for modules. */
    char *python[] = {FSQP_PYTHON, "-P", "-m", "fsqp_cli", "--serve", NULL};
    char **words = is_named || access(python[0], X_OK) < 0 ? command : python;
    snprintf(child->command, sizeof child->command, "%s", words[0]);

    int channel[2] = {-1, -1}, errors[2] = {-1, -1}, error = open_pair(channel);
    if (!error) error = open_pair(errors);
    if (!error) {
        /* Nothing reads its errors while it lives, so it must never wait to write them. */
        for (int i = 0; i < 2; i++) fcntl(errors[i], F_SETFL, O_NONBLOCK);
        error = spawn(&child->pid, words, channel[1], errors[1]);
    }
    int all[] = {channel[1], errors[1], channel[0], errors[0]};
    for (int i = 0; i < (error ? 4 : 2); i++) {
        if (all[i] >= 0) close(all[i]);
    }
    if (error) child->pid = 0;
    child->parent = getpid();
    child->channel = channel[0];
    child->errors = errors[0];
    return error;
}

Child *fsqp_take_child(char *why, size_t size)
{
    for (Child *child = children; child < children + MOST_CHILDREN; child++) {
        if (atomic_exchange(&child->is_taken, true)) continue;
        if (is_running(child)) return child;
        end(child);
        int error = start(child);
        if (!error) return child;
        snprintf(why, size,
                 "cannot start the solver '%s' (%s); set FSQP_COMMAND to the full name of the "
                 "command fsqp",
                 child->command, strerror(error));
        child->is_taken = false;
        return NULL;
    }
    snprintf(why, size, "more than %d solves are under way at once", MOST_CHILDREN);
    return NULL;
}

void fsqp_return_child(Child *child, bool has_finished)
{
    if (!has_finished) end(child);
    child->is_taken = false;
}

bool fsqp_write_child(Child *child, const void *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t count = send(child->channel, (const char *)bytes + done, size - done, MSG_NOSIGNAL);
        if (count < 0 && errno != EINTR) return false;
        if (count > 0) done += (size_t)count;
    }
    return true;
}

bool fsqp_read_child(Child *child, void *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t count = read(child->channel, (char *)bytes + done, size - done);
        if (count == 0 || (count < 0 && errno != EINTR)) return false;
        if (count > 0) done += (size_t)count;
    }
    return true;
}

/* The start of the last line of its errors. That of a traceback names the cause. */
static void read_last_line(const Child *child, char *line, size_t size)
{
    char letter, previous = '\n';
    size_t length = 0;
    for (int left = 1 << 20; left && read(child->errors, &letter, 1) == 1; left--) {
        if (letter != '\n' && previous == '\n') length = 0;
        if ((unsigned char)letter >= ' ' && length + 1 < size) line[length++] = letter;
        previous = letter;
    }
    line[length] = '\0';
}

void fsqp_explain_child(Child *child, char *why, size_t size)
{
    /* Its channel closes a moment before its status is known. */
    int status = 0;
    pid_t ended = 0;
    for (int waited = 0; !ended && waited < DYING_MILLISECONDS; waited++) {
        if (!(ended = waitpid(child->pid, &status, WNOHANG))) poll(NULL, 0, 1);
    }
    char fate[40] = "ended", line[300];
    if (ended > 0 && WIFSIGNALED(status)) {
        snprintf(fate, sizeof fate, "was killed by signal %d", WTERMSIG(status));
    } else if (ended > 0) {
        snprintf(fate, sizeof fate, "ended with code %d", WEXITSTATUS(status));
    }
    read_last_line(child, line, sizeof line);
    snprintf(why, size, "the solver '%s' %s before it had answered%s%s", child->command, fate,
             *line ? ": " : "", line);
    end(child);
}
