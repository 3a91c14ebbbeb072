#include "ffrt_frame.h"

#define FULL_BLOCK 254 /* bytes, which no zero follows */

/* CRC-16/CCITT-FALSE, eight shifts of the register at once. */
uint16_t ffrt_crc(const uint8_t *message, size_t length) {
    uint16_t crc = 0xFFFF;
    for (size_t i = 0; i < length; i++) {
        unsigned x = (unsigned)(crc >> 8) ^ message[i];
        x ^= x >> 4;
        crc = (uint16_t)(((unsigned)crc << 8) ^ (x << 12) ^ (x << 5) ^ x);
    }
    return crc;
}

void ffrt_encode(uint8_t *message, size_t length, ffrt_put put) {
    uint16_t crc = ffrt_crc(message, length);
    message[length++] = (uint8_t)crc;
    message[length++] = (uint8_t)(crc >> 8);
    put(0);
    for (size_t at = 0;;) {
        size_t size = 0;
        while (size < FULL_BLOCK && at + size < length && message[at + size] != 0) size++;
        put((uint8_t)(size + 1));
        for (size_t i = 0; i < size; i++) put(message[at++]);
        if (at == length) break;
        if (size < FULL_BLOCK) at++; /* past the zero */
    }
    put(0);
}

static void append(ffrt_decoder *decoder, uint8_t *message, size_t room, uint8_t byte) {
    if (decoder->length < room)
        message[decoder->length++] = byte;
    else
        decoder->too_long = true;
}

static size_t finish(ffrt_decoder *decoder, const uint8_t *message) {
    const ffrt_decoder ended = *decoder, fresh = {0, 0, false, false};
    *decoder = fresh;
    if (ended.too_long || ended.block_left > 0 || ended.length < FFRT_HEADER_BYTES + FFRT_CRC_BYTES) return 0;
    size_t length = ended.length - FFRT_CRC_BYTES;
    return ffrt_crc(message, length) == (message[length] | (unsigned)message[length + 1] << 8) ? length : 0;
}

size_t ffrt_decode(ffrt_decoder *decoder, uint8_t *message, size_t room, uint8_t byte) {
    if (byte == 0) return finish(decoder, message);
    if (decoder->block_left > 0) {
        append(decoder, message, room, byte);
        decoder->block_left--;
    } else {
        if (decoder->zero_due) append(decoder, message, room, 0);
        decoder->block_left = (uint8_t)(byte - 1);
        decoder->zero_due = decoder->block_left < FULL_BLOCK;
    }
    return 0;
}
