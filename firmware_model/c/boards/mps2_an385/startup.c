#include "board.h"

extern uint32_t data_image[], data_start[], data_end[], bss_end[], stack_top[];

void reset(void) {
  volatile uint32_t *word = data_start;
  for (const uint32_t *from = data_image; word < data_end;) *word++ = *from++;
  while (word < bss_end) *word++ = 0;
  main();
}

/* After a fault the node is silent, and the host names it. */
static void halt(void) {
  for (;;) __asm__ volatile("wfi");
}

__attribute__((section(".vectors"), used)) static const struct {
  uint32_t *stack;
  void (*exceptions[15])(void), (*interrupts[3])(void);
} vectors = {
    stack_top,
    {reset, halt, halt, [14] = tick_interrupt},
    {[HOST_IRQ] = host_interrupt, [AIR_IRQ] = air_interrupt},
};
