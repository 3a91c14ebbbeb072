/* A board of two inputs and one output, which the tests work through ctypes. */
#include "ffrt_device.h"

uint8_t sent[4096];
int sent_length;
ffrt_output output = {0, 100, 40, false, 0, false, 0};

static uint8_t read_input(uint8_t input, float *value) {
    *value = input ? 12.5f : 60.0f;
    return input ? FFRT_UNCERTAIN : 0;
}

void put(uint8_t byte) { sent[sent_length++] = byte; }

static const ffrt_board board = {2, 1, &output, read_input, put, 2000, false};
static ffrt_device device;

void begin(void) { output.refused = !ffrt_begin(&device, &board); }
void receive(int byte, uint32_t now) { ffrt_receive(&device, (uint8_t)byte, now); }
void refuse(void) { output.refused = true; }

float applied(uint32_t now) {
    ffrt_watch(&device, now);
    return output.value;
}
