#include "ffrt_device.h"

#include <string.h>

enum { VERSION = 1, HELLO_BYTES = 8, WELCOME_BYTES = 11 };
enum { HELLO = 0x01, POLL = 0x02, COMMAND = 0x03, WELCOME = 0x81, SAMPLE = 0x82, RESTARTED = 0x83 };
enum { SIMULATED = 0x01, DRIVEN = 0x04 };

#define EXPONENT_BITS 0x7F800000ul /* all set in a NaN or an infinity */

typedef char a_float_has_four_bytes[sizeof(float) == 4 ? 1 : -1];

static uint32_t get_u32(const uint8_t *at) {
    return at[0] | (uint32_t)at[1] << 8 | (uint32_t)at[2] << 16 | (uint32_t)at[3] << 24;
}

static void put_u32(uint8_t *at, uint32_t value) {
    for (int i = 0; i < 4; i++) at[i] = (uint8_t)(value >> 8 * i);
}

static size_t length_with(size_t channels) { return FFRT_HEADER_BYTES + channels * FFRT_CHANNEL_BYTES; }

static uint16_t sequence(const ffrt_device *device) {
    return (uint16_t)(device->message[1] | (unsigned)device->message[2] << 8);
}

static void put_channel(ffrt_device *device, size_t slot, unsigned flags, float value) {
    uint8_t *channel = device->message + length_with(slot);
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    channel[0] = (uint8_t)flags;
    put_u32(channel + 1, bits);
}

/* A reply is written over its request, and so keeps the sequence number. */
static void reply(ffrt_device *device, uint8_t type, size_t length) {
    device->message[0] = type;
    ffrt_encode(device->message, length, device->board->put);
}

static void welcome(ffrt_device *device) {
    const ffrt_board *board = device->board;
    uint8_t *message = device->message;
    device->greeted = message[3] == VERSION;
    device->awaiting = false;
    if (device->greeted) {
        uint32_t asked = get_u32(message + 4);
        device->watchdog = asked < board->longest_watchdog ? asked : board->longest_watchdog;
    }
    message[3] = VERSION;
    put_u32(message + 4, device->watchdog);
    message[8] = board->simulated ? SIMULATED : 0;
    message[9] = board->input_count;
    message[10] = board->output_count;
    reply(device, WELCOME, WELCOME_BYTES);
}

static void sample(ffrt_device *device, uint32_t now) {
    const ffrt_board *board = device->board;
    size_t slot = 0;
    for (uint8_t i = 0; i < board->input_count; i++) {
        float value = 0;
        unsigned flags = board->read(i, &value) & (unsigned)(FFRT_BAD | FFRT_UNCERTAIN);
        put_channel(device, slot++, flags, value);
    }
    for (uint8_t i = 0; i < board->output_count; i++) {
        const ffrt_output *output = &board->outputs[i];
        put_channel(device, slot++, output->refused ? FFRT_BAD : output->driven ? DRIVEN : 0, output->value);
    }
    device->awaiting = true;
    device->awaited = sequence(device);
    device->sampled_at = now;
    reply(device, SAMPLE, length_with(slot));
}

static void obey(ffrt_device *device, uint32_t now) {
    if (!device->awaiting || sequence(device) != device->awaited) return;
    device->awaiting = false;
    for (uint8_t i = 0; i < device->board->output_count; i++) {
        ffrt_output *output = &device->board->outputs[i];
        const uint8_t *channel = device->message + length_with(i);
        uint32_t bits = get_u32(channel + 1);
        float value;
        if (!(channel[0] & DRIVEN) || (bits & EXPONENT_BITS) == EXPONENT_BITS || output->refused) continue;
        memcpy(&value, &bits, sizeof value);
        output->value = value < output->low ? output->low : value > output->high ? output->high : value;
        output->driven = true;
        output->driven_at = now;
    }
}

static void make_safe(ffrt_output *output) {
    output->value = output->safe;
    output->driven = false;
}

static bool fits(const ffrt_board *board) { return board->input_count + board->output_count <= FFRT_MOST_CHANNELS; }

bool ffrt_begin(ffrt_device *device, const ffrt_board *board) {
    memset(device, 0, sizeof *device);
    device->board = board;
    for (uint8_t i = 0; i < board->output_count; i++) make_safe(&board->outputs[i]);
    return fits(board);
}

void ffrt_watch(ffrt_device *device, uint32_t now) {
    if ((uint32_t)(now - device->sampled_at) > device->watchdog) device->awaiting = false;
    for (uint8_t i = 0; i < device->board->output_count; i++) {
        ffrt_output *output = &device->board->outputs[i];
        if (output->driven && (output->refused || (uint32_t)(now - output->driven_at) > device->watchdog)) {
            make_safe(output);
            device->awaiting = false; /* a command on its way knows nothing of this */
        }
    }
}

void ffrt_receive(ffrt_device *device, uint8_t byte, uint32_t now) {
    size_t length = ffrt_decode(&device->decoder, device->message, sizeof device->message, byte);
    if (length == 0 || !fits(device->board)) return;
    ffrt_watch(device, now);
    uint8_t type = device->message[0];
    if (type == HELLO && length >= HELLO_BYTES)
        welcome(device);
    else if (type == POLL && length == FFRT_HEADER_BYTES && !device->greeted)
        reply(device, RESTARTED, FFRT_HEADER_BYTES);
    else if (type == POLL && length == FFRT_HEADER_BYTES)
        sample(device, now);
    else if (type == COMMAND && length == length_with(device->board->output_count))
        obey(device, now);
}
