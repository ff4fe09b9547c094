/* Slot lengths from the 802.11a PHY parameters (IEEE 802.11-2020, clause 17). The twin of timing.py. */
#ifndef MM_TIMING_H
#define MM_TIMING_H

#include <stdbool.h>
#include <stdint.h>

#define MM_TICKS_PER_US 54u
#define MM_SLOT_US 9u
#define MM_SIFS_US 16u
#define MM_DIFS_US (MM_SIFS_US + 2 * MM_SLOT_US)
#define MM_PHY_HEADER_US 20u
#define MM_SYMBOL_US 4u
#define MM_PROPAGATION_US 1u
#define MM_SERVICE_AND_TAIL_BITS (16u + 6u)
#define MM_MAC_OVERHEAD_OCTETS 28u
#define MM_ACK_OCTETS 14u
#define MM_CTS_OCTETS 14u
#define MM_RTS_OCTETS 20u

typedef enum { MM_PROFILE_MODE8, MM_PROFILE_80211A, MM_PROFILE_SLOTTED } mm_profile;

typedef struct {
  uint32_t payload, idle, success, collision; /* ticks */
} mm_timing;

/* Time on air of a frame, FCS included, in whole OFDM symbols. */
uint32_t mm_airtime_us(uint32_t octets, uint32_t rate_mbps);
/* `rate_mbps` must be an 802.11a rate. */
void mm_timing_compute(mm_timing *timing, mm_profile profile, uint32_t payload_octets, uint32_t rate_mbps,
                       bool rts_cts);

#endif
