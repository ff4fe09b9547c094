#include "mm_station.h"

#include "mm_radio.h"

void mm_station_arm(mm_station *station, const mm_table *table, uint64_t seed, uint32_t index, uint32_t slots,
                    bool on_air) {
  mm_node_init(&station->node, table, seed, index);
  mm_log_init(&station->log);
  station->slot = station->behind = station->late = station->slips = station->foreign = station->medium.frames = 0;
  station->slots = slots;
  station->on_air = on_air;
  station->decided = mm_node_decide(&station->node);
  station->medium.phase = MM_ARMED;
}

void mm_station_stop(mm_station *station) {
  station->medium.phase = MM_OFF;
  mm_log_flush(&station->log);
}

static inline void schedule(const mm_station *station) {
  if (!station->on_air) return;
  if (station->medium.phase == MM_OPEN && station->node.sent)
    mm_radio_send(station->medium.start, station->slot & MM_TAG_MASK);
  mm_radio_timer(station->medium.deadline);
}

void mm_station_timer(mm_station *station, uint32_t now_us) {
  if (!mm_accounting_is_due(&station->medium, now_us)) return;
  uint32_t heard = mm_accounting_end(&station->medium, station->node.sent);
  for (;;) {
    mm_log_append(&station->log, MM_LOG_SENT * station->decided | heard);
    mm_node_observe(&station->node, heard == MM_HEARD_UNKNOWN ? MM_HEARD_COLLISION : heard);
    if (++station->slot == station->slots && station->slots) {
      mm_station_stop(station);
      return;
    }
    station->decided = mm_node_decide(&station->node);
    if (!station->behind) break;
    station->behind--;
    station->decided = station->node.sent = false;
    heard = MM_HEARD_UNKNOWN;
  }
  if (mm_elapsed(now_us, station->medium.start) > 0) {
    station->late++;
    station->decided = station->node.sent = false;
    station->medium.frames = MM_FRAME_LOST;
  }
  schedule(station);
}

void mm_station_busy(mm_station *station, uint32_t at_us) {
  while (mm_accounting_is_due(&station->medium, at_us)) mm_station_timer(station, at_us);
  if (mm_accounting_busy(&station->medium, at_us) && station->on_air) mm_radio_cancel();
}

void mm_station_frame(mm_station *station, uint32_t kind, uint32_t tag) {
  if (kind == MM_FRAME_FOREIGN) {
    station->foreign++;
  } else if (kind == MM_FRAME_GOOD) {
    /* Noise at the edge of a slot can make two nodes count differently. The lower count gives way. */
    uint32_t ahead = (tag - station->slot) & MM_TAG_MASK;
    if (ahead && station->medium.phase > MM_ARMED) {
      station->slips++;
      station->behind = ahead <= MM_TAG_MASK / 2 ? ahead : 0;
      kind = MM_FRAME_LOST;
    }
  }
  mm_accounting_frame(&station->medium, kind);
}

void mm_station_idle(mm_station *station, uint32_t at_us) {
  if (mm_accounting_idle(&station->medium, at_us)) schedule(station);
}
