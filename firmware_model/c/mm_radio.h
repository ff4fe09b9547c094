/* What a board fills in. Times are microseconds on the radio's own 32-bit clock. */
#ifndef MM_RADIO_H
#define MM_RADIO_H

#include <stdbool.h>
#include <stdint.h>

typedef struct {
  uint32_t run; /* put in every frame, to tell this run's frames from other people's */
  uint16_t node, payload_octets;
  uint8_t rate_mbps;
  bool rts_cts;
} mm_radio_setup;

/* Called from the main loop. */

/* Begins to report events to the station. False if the radio cannot do what `setup` asks. */
bool mm_radio_start(const mm_radio_setup *setup);
/* After this returns, no frame begins and no event is reported. */
void mm_radio_stop(void);
/* Sends the start frame when the medium is free, and reports it to this node as to any other. */
void mm_radio_announce(void);

/* Called from the slot path, so they must not wait. */

/* Calls mm_station_timer at `at_us`, or at once if that has passed, in place of any earlier request.
 * The request may be forgotten when the medium becomes busy. */
void mm_radio_timer(uint32_t at_us);
/* Begins a frame that carries the low 12 bits of `tag` at `at_us`, without sensing the carrier.
 * If it is too late for that, sends nothing and reports MM_FRAME_LOST. */
void mm_radio_send(uint32_t at_us, uint32_t tag);
/* Drops a frame that has not begun. */
void mm_radio_cancel(void);

#endif
