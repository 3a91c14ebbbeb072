/* paced PERIOD_US SECONDS CPU [PORT]: a plain real-time loop in C, with the rights that ffrt takes. It prints JSON.
 * With a PORT it polls ffrt's serial protocol for two inputs and one output, and answers with a command. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "ffrt_frame.h"

static uint8_t message[128], frame[160];
static size_t frame_length;
static ffrt_decoder decoder;

static long now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000 + time.tv_nsec;
}

static void put(uint8_t byte) { frame[frame_length++] = byte; }

static bool send_message(int port, uint8_t type, uint16_t sequence, const void *body, size_t size) {
    message[0] = type, frame_length = 0;
    memcpy(message + 1, &sequence, 2), memcpy(message + 3, body, size);
    ffrt_encode(message, 3 + size, put);
    return write(port, frame, frame_length) > 0;
}

static bool await_reply(int port, uint16_t sequence, long until) {
    uint8_t chunk[256];
    for (long left; (left = until - now()) > 0;) {
        if (ppoll(&(struct pollfd){port, POLLIN, 0}, 1, &(struct timespec){left / 1000000000, left % 1000000000}, NULL) < 1) break;
        for (ssize_t i = 0, count = read(port, chunk, sizeof chunk); i < count; i++)
            if (ffrt_decode(&decoder, message, sizeof message, chunk[i]) && !memcmp(message + 1, &sequence, 2)) return true;
    }
    return false;
}

static int by_size(const void *a, const void *b) { return (*(const long *)a > *(const long *)b) - (*(const long *)a < *(const long *)b); }

int main(int count, char **arguments) {
    long period = atol(arguments[1]) * 1000, ticks = (long)(atof(arguments[2]) * 1e9 / (double)period), done = 0, missed = 0;
    long *lateness = calloc((size_t)ticks, sizeof *lateness);
    int port = count > 4 ? open(arguments[4], O_RDWR | O_NOCTTY | O_NONBLOCK) : -1;
    cpu_set_t cpus;
    CPU_ZERO(&cpus);
    CPU_SET(atoi(arguments[3]), &cpus);
    if (sched_setaffinity(0, sizeof cpus, &cpus) || sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){80}) || mlockall(MCL_CURRENT))
        return perror("no real-time rights"), 1;
    if (count > 4 && !(send_message(port, 1, 0, "\1\xe8\3\0\0", 5) && await_reply(port, 0, now() + 1000000000))) return perror("no device"), 1;

    for (long start = now() + 1000000, tick = 0; tick < ticks; tick++) {
        long deadline = start + tick * period;
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &(struct timespec){deadline / 1000000000, deadline % 1000000000}, NULL);
        long skipped = (now() - deadline) / period;
        tick += skipped, missed += skipped;
        if (port >= 0) {
            uint8_t command[5] = {4};
            if (!send_message(port, 2, (uint16_t)tick, "", 0) || !await_reply(port, (uint16_t)tick, start + tick * period + period * 9 / 10)) continue;
            memcpy(command + 1, message + 14, 4); /* the output stays where it is */
            send_message(port, 3, (uint16_t)tick, command, sizeof command);
        }
        lateness[done++] = now() - deadline;
    }
    qsort(lateness, (size_t)done, sizeof *lateness, by_size);
    printf("{\"p50\": %.3f, \"p99\": %.3f, \"missed\": %ld}\n", (double)lateness[done / 2] / 1e3, (double)lateness[done * 99 / 100] / 1e3, missed);
    return 0;
}
