/* The parts of the MPS2 AN385 that this port uses. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

#define CLOCK_HZ 25000000u

typedef struct {
  volatile uint32_t data, state, control, interrupt_clear, baud_divider;
} uart;

#define HOST_UART ((uart *)0x40004000)
#define AIR_UART ((uart *)0x40005000)
enum { HOST_IRQ = 0, AIR_IRQ = 2 };
enum { UART_TX_FULL = 1, UART_RX_FULL = 2 };                     /* state */
enum { UART_TX_ON = 1, UART_RX_ON = 2, UART_RX_INTERRUPTS = 8 }; /* control */
enum { UART_RX_INTERRUPT = 2 };                                  /* interrupt_clear */

typedef struct {
  volatile uint32_t control, reload, value;
} systick;

#define SYSTICK ((systick *)0xE000E010)
enum { SYSTICK_ON = 1, SYSTICK_INTERRUPTS = 2, SYSTICK_CPU_CLOCK = 4 };

#define NVIC_ENABLE (*(volatile uint32_t *)0xE000E100)

static inline void uart_start(uart *port) {
  port->baud_divider = CLOCK_HZ / 115200;
  port->control = UART_TX_ON | UART_RX_ON | UART_RX_INTERRUPTS;
}

static inline void uart_put(uart *port, uint32_t octet) {
  while (port->state & UART_TX_FULL) continue;
  port->data = octet & 0xFF;
}

static inline void interrupts_off(void) { __asm__ volatile("cpsid i" ::: "memory"); }
static inline void interrupts_on(void) { __asm__ volatile("cpsie i" ::: "memory"); }

int main(void);
void tick_interrupt(void);
void host_interrupt(void);
void air_interrupt(void);

#endif
