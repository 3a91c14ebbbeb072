/* An Arduino Uno behind a pty: simavr's ATmega328P, kept to the wall clock.
 *
 *   emulator FIRMWARE.elf PORT [--trace]
 *
 * PORT becomes a symbolic link to the pty, and "ready" is printed. It runs until its standard input ends, and takes
 * the lines "reset" and "adc PIN MILLIVOLTS" there. With --trace it prints "MS pwm DUTY" when pin 9's duty changes and
 * "MS heard" after each run of received bytes, by the firmware's own clock.
 *
 * It links to simavr, which is under the GPL. It is a test tool, and no part of ffrt or of a firmware.
 */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <poll.h>
#include <pty.h>
#include <signal.h>
#include <simavr/avr_adc.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { HERTZ = 16000000, SLICE = HERTZ / 5000, MILLIVOLTS = 5000 };
enum { OCR1A = 0x88, TCCR1A = 0x80, COM1A1 = 0x80, PORTB = 0x25, PIN_9 = 0x02 }; /* the data sheet's addresses and bits */

static avr_t *chip;
static int line;
static bool has_room = true, is_tracing;
static volatile sig_atomic_t is_stopping;

static avr_irq_t *uart(int which) { return avr_io_getirq(chip, AVR_IOCTL_UART_GETIRQ('0'), which); }

static void on_uart(avr_irq_t *irq, uint32_t value, void *unused) {
    (void)unused;
    uint8_t byte = (uint8_t)value;
    if (irq != uart(UART_IRQ_OUTPUT))
        has_room = irq == uart(UART_IRQ_OUT_XON);
    else if (write(line, &byte, 1) < 0)
        return; /* nobody reads, so it is lost, as on a wire */
}

static void on_signal(int number) { is_stopping = number; }

static void keep_awake(avr_t *avr, avr_cycle_count_t cycles) { (void)avr, (void)cycles; }

static avr_cycle_count_t end_slice(avr_t *avr, avr_cycle_count_t when, void *unused) {
    (void)avr, (void)when, (void)unused;
    return 0; /* a sleeping chip skips to its next timer, so this one keeps it from running ahead */
}

static void quieten_uart(void) {
    uint32_t flags = 0; /* no echo to the console, and no naps while the firmware polls */
    avr_ioctl(chip, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    has_room = true;
}

static void load(const char *path) {
    static elf_firmware_t firmware;
    if (access(path, R_OK) || elf_read_firmware(path, &firmware)) errx(2, "%s is no firmware", path);
    firmware.frequency = HERTZ;
    firmware.vcc = firmware.avcc = firmware.aref = MILLIVOLTS;
    chip = avr_make_mcu_by_name("atmega328p");
    avr_init(chip);
    avr_load_firmware(chip, &firmware);
    chip->sleep = keep_awake;
    const int watched[] = {UART_IRQ_OUTPUT, UART_IRQ_OUT_XON, UART_IRQ_OUT_XOFF};
    for (size_t i = 0; i < sizeof watched / sizeof *watched; i++) avr_irq_register_notify(uart(watched[i]), on_uart, NULL);
    quieten_uart();
}

static void open_line(const char *port) {
    struct termios raw = {0};
    struct stat found;
    int near; /* stays open, so that the host may come and go */
    cfmakeraw(&raw);
    if (openpty(&line, &near, NULL, &raw, NULL) || fcntl(line, F_SETFL, O_NONBLOCK)) err(1, "no pty");
    char target[16] = "";
    if (!lstat(port, &found) && readlink(port, target, sizeof target - 1) > 0 && !strncmp(target, "/dev/pts/", 9)) unlink(port);
    if (symlink(ttyname(near), port)) err(2, "%s cannot be created", port);
}

static void trace(const char *what, int number) {
    if (!is_tracing) return;
    printf(number < 0 ? "%.3f %s\n" : "%.3f %s %d\n", (double)chip->cycle / (HERTZ / 1000), what, number);
}

static void feed_uart(void) {
    uint8_t byte;
    int count = 0;
    for (; has_room && read(line, &byte, 1) == 1; count++) avr_raise_irq(uart(UART_IRQ_INPUT), byte);
    if (count) trace("heard", -1);
}

static void watch_pwm(void) {
    static int last = -1;
    int duty = chip->data[TCCR1A] & COM1A1 ? chip->data[OCR1A] : chip->data[PORTB] & PIN_9 ? 255 : 0;
    if (duty != last) trace("pwm", last = duty);
}

/* Return false once standard input has ended. */
static bool take_order(void) {
    char order[64];
    int pin, millivolts;
    if (poll(&(struct pollfd){STDIN_FILENO, POLLIN, 0}, 1, 0) < 1) return true;
    if (!fgets(order, sizeof order, stdin)) return false;
    if (!strcmp(order, "reset\n")) {
        avr_reset(chip);
        quieten_uart();
    } else if (sscanf(order, "adc %d %d", &pin, &millivolts) == 2 && pin >= 0 && pin < 8 && millivolts >= 0) {
        avr_raise_irq(avr_io_getirq(chip, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0 + pin), (uint32_t)millivolts);
    } else {
        warnx("the orders are \"reset\" and \"adc PIN MILLIVOLTS\"");
    }
    return true;
}

int main(int count, char **arguments) {
    is_tracing = count == 4 && !strcmp(arguments[3], "--trace");
    if (count != 3 + is_tracing) errx(2, "usage: emulator FIRMWARE.elf PORT [--trace]");
    setvbuf(stdin, NULL, _IONBF, 0);
    setvbuf(stdout, NULL, _IOLBF, 0);
    signal(SIGINT, on_signal);
    signal(SIGTERM, on_signal);
    load(arguments[1]);
    open_line(arguments[2]);
    puts("ready");

    struct timespec due;
    clock_gettime(CLOCK_MONOTONIC, &due);
    while (!is_stopping && take_order()) {
        avr_cycle_count_t start = chip->cycle;
        avr_cycle_timer_register(chip, SLICE, end_slice, NULL);
        while (chip->cycle - start < SLICE) {
            int state = avr_run(chip);
            if (state == cpu_Done || state == cpu_Crashed) errx(1, "the firmware has crashed");
        }
        watch_pwm();
        due.tv_nsec += (long)((chip->cycle - start) * 1000000000 / HERTZ);
        due.tv_sec += due.tv_nsec / 1000000000;
        due.tv_nsec %= 1000000000;
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
        feed_uart();
    }
    unlink(arguments[2]);
    return 0;
}
