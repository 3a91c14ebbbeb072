// An Arduino that is itself a plant: a small heat exchanger, on the board's own clock. hil.toml controls it.
//
//   in:0    outlet temperature   60 + 0.8 e^(-0.3s)/(1 + 0.8s) (steam - 40) - 1.5 e^(-0.1s)/(1 + 0.5s) (flow - 12)
//   in:1    flow
//   out:0   steam, 0 to 100. Its safe value is 20, and pin 9 shows it as PWM.
//   out:1   the flow that the scenario asks for, 0 to 30

#include <Arduino.h>
#include <ffrt_device.h>
#ifdef __AVR__
#include <avr/sleep.h>
#endif

const uint32_t STEP = 5;  // ms
const uint8_t STEAM_PIN = 9;
enum { STEAM, FLOW };

// A lag and a dead time, in ms, with a gain of 1.
template <int LAG, int DEAD_TIME>
class Path {
 public:
  explicit Path(float input) : response(input), share(1 - exp(-(float)STEP / LAG)), oldest(0) {
    for (float &each : line) each = input;
  }

  void advance(float input) {
    response += share * (line[oldest] - response);
    line[oldest] = input;
    oldest = (oldest + 1) % (DEAD_TIME / STEP);
  }

  float response;

 private:
  const float share;
  float line[DEAD_TIME / STEP];
  uint8_t oldest;
};

static ffrt_output outputs[] = {{0, 100, 20, false, 0, false, 0}, {0, 30, 12, false, 0, false, 0}};
static Path<800, 300> bySteam(outputs[STEAM].safe);
static Path<500, 100> byFlow(outputs[FLOW].safe);

static uint8_t readInput(uint8_t input, float *value) {
  *value = input == 0 ? 60 + 0.8f * (bySteam.response - 40) - 1.5f * (byFlow.response - 12) : outputs[FLOW].value;
  return 0;
}

static void put(uint8_t byte) { Serial.write(byte); }

static const ffrt_board board = {2, 2, outputs, readInput, put, 10000, true};
static ffrt_device device;
static uint32_t steppedAt;

void setup() {
  ffrt_begin(&device, &board);
  Serial.begin(115200);
  steppedAt = millis();
}

void loop() {
  for (; millis() - steppedAt >= STEP; steppedAt += STEP) {
    bySteam.advance(outputs[STEAM].value);
    byFlow.advance(outputs[FLOW].value);
  }
  for (int waiting = Serial.available(); waiting > 0; waiting--) ffrt_receive(&device, Serial.read(), millis());
  ffrt_watch(&device, millis());
  analogWrite(STEAM_PIN, (int)(outputs[STEAM].value * 2.55f + 0.5f));
#ifdef __AVR__
  if (!Serial.available()) sleep_mode();  // until the next byte or millisecond, which spares an emulator's core
#endif
}
