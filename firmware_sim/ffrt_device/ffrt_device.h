/* The device's side of ffrt's serial protocol, version 1. Portable C99, with no allocation.
 *
 * Describe the board, and call ffrt_begin once. Then, from one thread and as often as you can, give each received byte
 * to ffrt_receive, call ffrt_watch, and apply each output's `value`. Times are a millisecond clock, which may wrap.
 */
#ifndef FFRT_DEVICE_H
#define FFRT_DEVICE_H

#include "ffrt_frame.h"

#ifdef __cplusplus
extern "C" {
#endif

#ifndef FFRT_MOST_CHANNELS
#define FFRT_MOST_CHANNELS 16 /* inputs and outputs together; each costs 5 bytes of the buffer */
#endif

#define FFRT_CHANNEL_BYTES 5

enum { FFRT_BAD = 0x01, FFRT_UNCERTAIN = 0x02 };

typedef struct {
    float low, high, safe; /* yours to set */
    bool refused;          /* yours too: while it is set, the output is safe and the host is told */
    float value;           /* what to apply */
    bool driven;
    uint32_t driven_at;
} ffrt_output;

typedef struct {
    uint8_t input_count, output_count;
    ffrt_output *outputs;
    uint8_t (*read)(uint8_t input, float *value); /* returns 0, FFRT_BAD or FFRT_UNCERTAIN */
    ffrt_put put;
    uint32_t longest_watchdog; /* in ms; the host may ask for a shorter one */
    bool simulated;            /* no real plant is behind this device, so ffrt may play a scenario on it */
} ffrt_board;

typedef struct {
    const ffrt_board *board;
    ffrt_decoder decoder;
    uint8_t message[FFRT_HEADER_BYTES + FFRT_MOST_CHANNELS * FFRT_CHANNEL_BYTES + FFRT_CRC_BYTES + 8];
    bool greeted, awaiting;
    uint16_t awaited;
    uint32_t watchdog, sampled_at;
} ffrt_device;

/* Put every output at its safe value. Return false if there are too many channels; the device then never answers. */
bool ffrt_begin(ffrt_device *device, const ffrt_board *board);

/* Take one byte. It may call the board's `read` and `put`, and change the outputs. */
void ffrt_receive(ffrt_device *device, uint8_t byte, uint32_t now);

/* Make safe each output that the host has not driven within the watchdog time. */
void ffrt_watch(ffrt_device *device, uint32_t now);

#ifdef __cplusplus
}
#endif

#endif
