/* Makes the recorded calls, and prints the most cycles and the deepest stack that any took. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/pgmspace.h>
#include <avr/sleep.h>
#include <stdlib.h>

#define PAINT 0xA5
#define CYCLES_A_TICK 64UL

extern unsigned char one_state, __heap_start;
void any_init(void *s);
void any_step(void *s, const float *y, const float *wanted, float *u);

static const float calls[][SENSORS + INPUTS] PROGMEM = {
#include "calls.inc"
};

static void print(const char *text)
{
    for (; *text; text++) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = *text;
    }
}

int main(void)
{
    float call[SENSORS + INPUTS], u[INPUTS];
    char digits[12];
    unsigned ticks = 0;
    volatile unsigned char *byte;

    for (byte = &__heap_start; byte < (unsigned char *)SP; byte++) {
        *byte = PAINT;
    }
    TCCR1B = _BV(CS11) | _BV(CS10);
    any_init(&one_state);
    for (unsigned k = 0; k < sizeof calls / sizeof call; k++) {
        memcpy_P(call, calls[k], sizeof call);
        TCNT1 = 0;
        any_step(&one_state, call, call + SENSORS, u);
        const unsigned took = TCNT1;
        ticks = took > ticks ? took : ticks;
    }
    for (byte = &__heap_start; *byte == PAINT; byte++) {
    }
    UCSR0B = _BV(TXEN0);
    print("cost ");
    print(ultoa(ticks * CYCLES_A_TICK, digits, 10));
    print(" ");
    print(utoa(RAMEND + 1 - (unsigned)byte, digits, 10));
    print("\n");
    cli();
    sleep_mode();
}
