/* Frames on the host link: a packet and its CRC-32, COBS-encoded between zero octets. */
#ifndef MM_LINK_H
#define MM_LINK_H

#include <stdbool.h>
#include <stdint.h>

/* With its CRC a packet is under 254 octets, so COBS always adds exactly one. */
#define MM_MAX_PACKET 248u
#define MM_CRC_OCTETS 4u

typedef struct {
  uint32_t length, damaged;
  uint8_t octets[MM_MAX_PACKET + MM_CRC_OCTETS + 1];
} mm_link;

/* The board's: sends octets to the host. Called from the main loop, and may wait. */
void mm_host_write(const uint8_t *octets, uint32_t count);

uint32_t mm_crc32(const uint8_t *octets, uint32_t count);
/* Takes one octet from the host. If it completes a good packet, returns its length; it is in `link->octets`. */
uint32_t mm_link_receive(mm_link *link, uint8_t octet);
/* Sends a packet of 1 to MM_MAX_PACKET octets. */
void mm_link_send(const uint8_t *packet, uint32_t length);

/* Numbers on the link are little-endian. */
static inline uint32_t mm_get(const uint8_t *at, uint32_t octets) {
  uint32_t value = 0;
  while (octets--) value = value << 8 | at[octets];
  return value;
}

static inline uint8_t *mm_put(uint8_t *at, uint32_t value, uint32_t octets) {
  for (; octets--; value >>= 8) *at++ = (uint8_t)value;
  return at;
}

#endif
