// An Arduino as ffrt's analogue I/O.
//
//   in:0 to in:5     A0 to A5, in percent of the reference voltage
//   out:0 to out:3   PWM on pins 3, 9, 10 and 11, in percent. They fall to 0 when ffrt is silent.
//
// The built-in LED is lit while ffrt drives an output.

#include <Arduino.h>
#include <ffrt_device.h>
#ifdef __AVR__
#include <avr/wdt.h>
#endif

const uint8_t INPUT_PINS[] = {A0, A1, A2, A3, A4, A5};
const uint8_t OUTPUT_PINS[] = {3, 9, 10, 11};
const uint8_t OUTPUT_COUNT = sizeof OUTPUT_PINS;
const float SAFE[OUTPUT_COUNT] = {0, 0, 0, 0};
const uint32_t LONGEST_WATCHDOG = 10000;  // ms

static uint8_t readInput(uint8_t input, float *value) {
  *value = analogRead(INPUT_PINS[input]) * (100.0f / 1023);
  return 0;
}

static void put(uint8_t byte) { Serial.write(byte); }

static ffrt_output outputs[OUTPUT_COUNT];
static const ffrt_board board = {sizeof INPUT_PINS, OUTPUT_COUNT, outputs, readInput, put, LONGEST_WATCHDOG, false};
static ffrt_device device;

void setup() {
  for (uint8_t i = 0; i < OUTPUT_COUNT; i++) {
    outputs[i].low = 0;
    outputs[i].high = 100;
    outputs[i].safe = SAFE[i];
  }
  ffrt_begin(&device, &board);
  pinMode(LED_BUILTIN, OUTPUT);
  Serial.begin(115200);
#ifdef ARDUINO_AVR_UNO
  wdt_enable(WDTO_500MS);  // if this program hangs, the PWM must not run on. Some other boot loaders cannot take this.
#endif
}

void loop() {
  // Not until the buffer is empty: a flood must not keep the watchdog from its turn.
  for (int waiting = Serial.available(); waiting > 0; waiting--) ffrt_receive(&device, Serial.read(), millis());
  ffrt_watch(&device, millis());

  bool driven = false;
  for (uint8_t i = 0; i < OUTPUT_COUNT; i++) {
    analogWrite(OUTPUT_PINS[i], (int)(outputs[i].value * 2.55f + 0.5f));
    driven |= outputs[i].driven;
  }
  digitalWrite(LED_BUILTIN, driven);
#ifdef ARDUINO_AVR_UNO
  wdt_reset();
#endif
}
