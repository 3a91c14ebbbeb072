# Builds both firmwares for an Arduino Uno, the library for this machine, and the emulator.
BUILD ?= build
ARDUINO ?= /usr/share/arduino/hardware/arduino/avr

LIBRARY := $(wildcard ffrt_device/*.c)
HEADERS := $(wildcard ffrt_device/*.h)
STRICT := -std=c99 -pedantic -Wall -Wextra -Wconversion -Werror
CORE := $(ARDUINO)/cores/arduino
# Debian's avr-gcc leaves DECIMAL_DIG out of float.h in C++, and the core needs it.
UNO := -mmcu=atmega328p -Os -ffunction-sections -fdata-sections -DF_CPU=16000000L -DARDUINO=10807 -DARDUINO_AVR_UNO \
	-DDECIMAL_DIG=9 -I$(CORE) -I$(ARDUINO)/variants/standard -Iffrt_device
CXX_UNO := avr-g++ $(UNO) -std=gnu++11 -fno-exceptions -fno-threadsafe-statics
CORE_OBJECTS := $(patsubst $(CORE)/%,$(BUILD)/core/%.o,$(wildcard $(CORE)/*.c $(CORE)/*.cpp))

.PHONY: all
.SECONDARY:
all: $(BUILD)/plant.hex $(BUILD)/bridge.hex $(BUILD)/libffrt_device.so $(BUILD)/emulator

$(BUILD)/core:
	@mkdir -p $@

$(BUILD)/core/%.c.o: $(CORE)/%.c | $(BUILD)/core
	@avr-gcc $(UNO) -w -c $< -o $@

$(BUILD)/core/%.cpp.o: $(CORE)/%.cpp | $(BUILD)/core
	@$(CXX_UNO) -w -c $< -o $@

$(BUILD)/core.a: $(CORE_OBJECTS)
	@avr-ar rcs $@ $^

$(BUILD)/%.o: ffrt_device/%.c $(HEADERS) | $(BUILD)/core
	@avr-gcc $(UNO) $(STRICT) -c $< -o $@

.SECONDEXPANSION:
$(BUILD)/%.elf: $$*/$$*.ino $(LIBRARY:ffrt_device/%.c=$(BUILD)/%.o) $(BUILD)/core.a
	@$(CXX_UNO) -Wall -Wextra -Werror -Wl,--gc-sections -x c++ $< -x none $(filter-out $<,$^) -o $@
	@avr-size $@

$(BUILD)/%.hex: $(BUILD)/%.elf
	@avr-objcopy -O ihex -R .eeprom $< $@

$(BUILD)/libffrt_device.so: $(LIBRARY) $(HEADERS) | $(BUILD)/core
	@$(CC) $(STRICT) -O2 -shared -fPIC $(LIBRARY) -o $@

$(BUILD)/emulator: emulator/emulator.c | $(BUILD)/core
	@$(CC) -O2 -Wall -Wextra -Werror $< -o $@ -lsimavr -lelf -lutil
