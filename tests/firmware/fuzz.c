/* fuzz SEED ROUNDS: garbage, damaged frames and sound ones through the device library. Build it with the sanitizers.
 *
 * The bytes are also decoded here, in another way. Only a frame that is sound by that may be answered or move an output.
 */
#include <assert.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "ffrt_device.h"

static size_t replied, answers, moves, piece_length;
static uint8_t piece[4096], frame[1024];
static size_t frame_length;
static uint32_t now = 0xFFFF0000; /* the clock wraps */
static ffrt_output outputs[2] = {{-5, 5, 1, false, 0, false, 0}, {0, 100, 0, false, 0, false, 0}};
static ffrt_device *device;

static uint8_t read_input(uint8_t input, float *value) { return *value = input, 0; }
static void count_reply(uint8_t byte) { (void)byte, replied++; }
static void build_frame(uint8_t byte) { frame[frame_length++] = byte; }

static bool piece_is_sound(void) {
    uint8_t message[sizeof piece];
    size_t length = 0, at = 0;
    while (at < piece_length) {
        size_t code = piece[at];
        if (at + code > piece_length) return false;
        memcpy(message + length, piece + at + 1, code - 1);
        length += code - 1, at += code;
        if (code < 255 && at < piece_length) message[length++] = 0;
    }
    if (length < 5) return false;
    unsigned crc = 0xFFFF;
    for (size_t i = 0; i < length - 2; i++) {
        crc ^= (unsigned)message[i] << 8;
        for (int bit = 0; bit < 8; bit++) crc = (crc << 1 ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xFFFF;
    }
    return crc == (message[length - 2] | (unsigned)message[length - 1] << 8);
}

static void feed(uint8_t byte) {
    ffrt_watch(device, now);
    size_t replied_before = replied;
    float before[2] = {outputs[0].value, outputs[1].value};
    ffrt_receive(device, byte, now);
    bool has_moved = before[0] != outputs[0].value || before[1] != outputs[1].value;
    if (has_moved || replied > replied_before) assert(byte == 0 && piece_is_sound());
    for (int i = 0; i < 2; i++) assert(outputs[i].value >= outputs[i].low && outputs[i].value <= outputs[i].high);
    moves += has_moved, answers += replied > replied_before;
    if (byte == 0 || piece_length == sizeof piece) piece_length = 0;
    if (byte != 0) piece[piece_length++] = byte;
}

static void make_frame(uint8_t type, uint8_t sequence, size_t length) {
    uint8_t message[602];
    for (size_t i = 0; i < length; i++) message[i] = (uint8_t)(rand() % 4 ? rand() : rand() % 2 * 255);
    message[0] = type, message[1] = sequence, message[2] = 0;
    if (type == 1 && rand() % 8) message[3] = 1;
    frame_length = 0;
    ffrt_encode(message, length, build_frame);
}

static void send_frame(void) {
    for (size_t i = 0; i < frame_length; i++) feed(frame[i]);
}

int main(int count, char **arguments) {
    assert(count == 3);
    srand((unsigned)atoi(arguments[1]));
    const ffrt_board board = {3, 2, outputs, read_input, count_reply, 500, false};
    device = malloc(sizeof *device);
    assert(ffrt_begin(device, &board));
    for (int round = atoi(arguments[2]); round > 0; round--) {
        uint8_t sequence = (uint8_t)rand(), type = (uint8_t)(1 + rand() % 4);
        for (int garbage = rand() % 3 ? 0 : rand() % 700; garbage > 0; garbage--) feed((uint8_t)(rand() % 2 ? 255 : rand()));

        size_t before = answers; /* the next sound frame is read, whatever came before */
        make_frame(2, sequence, 3);
        send_frame();
        assert(answers > before);

        make_frame(type, sequence, rand() % 4 ? (type == 1 ? 8 : 13) : (size_t)(3 + rand() % 597));
        for (int damage = rand() % 3; damage > 0; damage--) {
            size_t at = (size_t)rand() % frame_length;
            if (rand() % 2)
                frame[at] ^= (uint8_t)(1 << rand() % 8);
            else
                memmove(frame + at, frame + at + 1, --frame_length - at);
        }
        send_frame();
        now += (uint32_t)(rand() % 50 ? rand() % 20 : 600);
    }
    printf("%zu %zu\n", answers, moves);
    free(device);
    return 0;
}
