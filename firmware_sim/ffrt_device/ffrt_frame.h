/* Frames of ffrt's serial protocol: a zero, the COBS encoding of a message and its CRC, and another zero. */
#ifndef FFRT_FRAME_H
#define FFRT_FRAME_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define FFRT_HEADER_BYTES 3 /* type, sequence */
#define FFRT_CRC_BYTES 2

typedef void (*ffrt_put)(uint8_t byte);

/* Start it zeroed. */
typedef struct {
    size_t length; /* so far */
    uint8_t block_left;
    bool zero_due;
    bool too_long;
} ffrt_decoder;

uint16_t ffrt_crc(const uint8_t *message, size_t length);

/* Send a message, which must have room for its CRC behind it. */
void ffrt_encode(uint8_t *message, size_t length, ffrt_put put);

/* Take one byte. Return the length of the sound message that it ends, or else 0. `room` includes the CRC's. */
size_t ffrt_decode(ffrt_decoder *decoder, uint8_t *message, size_t room, uint8_t byte);

#ifdef __cplusplus
}
#endif

#endif
