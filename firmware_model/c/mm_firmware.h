/* The firmware: answers the host's commands, and streams the log. docs/link.md is the protocol.
 * Call all three functions from the main loop, and report the radio's events to `station`. */
#ifndef MM_FIRMWARE_H
#define MM_FIRMWARE_H

#include "mm_link.h"
#include "mm_station.h"

#define MM_LINK_VERSION 1u
#define MM_PLAY_SLOTS 224u

/* The finest feedback that a board's radio can give. */
enum { MM_FEEDBACK_NONE, MM_FEEDBACK_SF, MM_FEEDBACK_CNC, MM_FEEDBACK_ENE, MM_FEEDBACK_TERNARY };

typedef struct {
  const char *name; /* at most 32 ASCII characters */
  uint32_t feedback;
  uint32_t *table; /* room for the image that the host uploads */
  uint32_t table_octets;
} mm_board;

typedef struct {
  mm_station station;
  const mm_board *board;
  mm_link link;
  mm_table table;
  bool has_table, has_announced;
  uint32_t state, run, log_sequence, now_ms, heard_ms, watchdog_ms;
  uint32_t played_slot, played_count; /* the last answer to PLAY, kept in case the host asks again */
  uint8_t played[MM_PLAY_SLOTS];
} mm_firmware;

void mm_firmware_init(mm_firmware *firmware, const mm_board *board);
/* Takes one octet from the host. */
void mm_firmware_receive(mm_firmware *firmware, uint8_t octet);
/* Sends the log, and stops the run if the host has gone. Call it at least every 100 ms. */
void mm_firmware_poll(mm_firmware *firmware, uint32_t now_ms);

#endif
