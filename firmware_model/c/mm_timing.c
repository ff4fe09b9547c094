#include "mm_timing.h"

uint32_t mm_airtime_us(uint32_t octets, uint32_t rate_mbps) {
  uint32_t bits = MM_SERVICE_AND_TAIL_BITS + 8 * octets, bits_per_symbol = rate_mbps * MM_SYMBOL_US;
  return MM_PHY_HEADER_US + MM_SYMBOL_US * ((bits + bits_per_symbol - 1) / bits_per_symbol);
}

static uint32_t bare_ticks(uint32_t octets, uint32_t rate_mbps) {
  return octets * (8 * MM_TICKS_PER_US / rate_mbps);
}

static uint32_t data_ticks(mm_profile profile, uint32_t octets, uint32_t rate_mbps) {
  if (profile != MM_PROFILE_MODE8) return MM_TICKS_PER_US * mm_airtime_us(octets, rate_mbps);
  return bare_ticks(octets, rate_mbps) + MM_TICKS_PER_US * (MM_PHY_HEADER_US + MM_PROPAGATION_US);
}

static uint32_t control_ticks(mm_profile profile, uint32_t octets, uint32_t rate_mbps) {
  if (profile == MM_PROFILE_MODE8) return bare_ticks(octets, rate_mbps) + MM_TICKS_PER_US * MM_PROPAGATION_US;
  return MM_TICKS_PER_US * mm_airtime_us(octets, rate_mbps >= 24 ? 24 : rate_mbps >= 12 ? 12 : 6);
}

void mm_timing_compute(mm_timing *timing, mm_profile profile, uint32_t payload_octets, uint32_t rate_mbps,
                       bool rts_cts) {
  if (profile == MM_PROFILE_SLOTTED) {
    timing->payload = timing->idle = timing->success = timing->collision = MM_TICKS_PER_US;
    return;
  }
  const uint32_t sifs = MM_SIFS_US * MM_TICKS_PER_US, difs = MM_DIFS_US * MM_TICKS_PER_US;
  uint32_t data = data_ticks(profile, payload_octets + MM_MAC_OVERHEAD_OCTETS, rate_mbps);
  timing->payload = bare_ticks(payload_octets, rate_mbps);
  timing->idle = MM_SLOT_US * MM_TICKS_PER_US;
  timing->success = data + sifs + control_ticks(profile, MM_ACK_OCTETS, rate_mbps) + difs;
  timing->collision = data + difs;
  if (rts_cts) {
    uint32_t rts = control_ticks(profile, MM_RTS_OCTETS, rate_mbps);
    timing->success += rts + sifs + control_ticks(profile, MM_CTS_OCTETS, rate_mbps) + sifs;
    timing->collision = rts + difs;
  }
}
