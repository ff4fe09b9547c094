#include "mm_link.h"

uint32_t mm_crc32(const uint8_t *octets, uint32_t count) {
  uint32_t crc = UINT32_MAX;
  while (count--) {
    crc ^= *octets++;
    for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? UINT32_C(0xEDB88320) : 0);
  }
  return ~crc;
}

/* Undoes COBS in place. Each code is the distance to the next, and stands for a zero. */
static bool decode(uint8_t *octets, uint32_t length) {
  uint32_t next_code = octets[0];
  for (uint32_t at = 1; at < length; at++) {
    bool is_code = at == next_code;
    if (is_code) next_code += octets[at];
    octets[at - 1] = is_code ? 0 : octets[at];
  }
  return next_code == length;
}

uint32_t mm_link_receive(mm_link *link, uint8_t octet) {
  uint32_t length = link->length;
  if (octet) {
    if (length < sizeof link->octets) link->octets[length] = octet;
    if (length <= sizeof link->octets) link->length++;
    return 0;
  }
  link->length = 0;
  if (length > MM_CRC_OCTETS + 1 && length <= sizeof link->octets && decode(link->octets, length)) {
    uint32_t packet = length - 1 - MM_CRC_OCTETS;
    if (mm_crc32(link->octets, packet) == mm_get(link->octets + packet, MM_CRC_OCTETS)) return packet;
  }
  link->damaged += length > 0;
  return 0;
}

void mm_link_send(const uint8_t *packet, uint32_t length) {
  uint8_t frame[2 + MM_MAX_PACKET + MM_CRC_OCTETS + 1];
  for (uint32_t at = 0; at < length; at++) frame[2 + at] = packet[at];
  mm_put(frame + 2 + length, mm_crc32(packet, length), MM_CRC_OCTETS);
  uint32_t end = 2 + length + MM_CRC_OCTETS, next_zero = end;
  frame[0] = frame[1] = frame[end] = 0;
  for (uint32_t at = end - 1; at > 0; at--) {
    if (frame[at]) continue;
    frame[at] = (uint8_t)(next_zero - at);
    next_zero = at;
  }
  mm_host_write(frame, end + 1);
}
