/* CSMA/CA slot accounting: from a radio's timestamped events to slots. The twin of accounting.py,
 * which explains the phases. Times are microseconds on a 32-bit clock that wraps. */
#ifndef MM_ACCOUNTING_H
#define MM_ACCOUNTING_H

#include "mm_node.h"
#include "mm_timing.h"

#define MM_HEARD_UNKNOWN 3u
#define MM_SENSE_US 5u
#define MM_LEAD_US (MM_SLOT_US - MM_SENSE_US)
#define MM_ACK_TIMEOUT_US (MM_SIFS_US + MM_SLOT_US)

enum { MM_OFF, MM_ARMED, MM_DEFERRED, MM_BUSY, MM_OPEN, MM_GAP };

/* What a radio made of a frame. It says so before it reports the medium idle. */
enum {
  MM_FRAME_GOOD = 1,      /* an RTS or data frame of this run */
  MM_FRAME_BAD = 2,       /* a frame that failed its check */
  MM_FRAME_ACK = 4,       /* an ACK to this node */
  MM_FRAME_OTHER_ACK = 8, /* an ACK to another node of this run */
  MM_FRAME_FOREIGN = 16,  /* any good frame that is not of this run */
  MM_FRAME_START = 32,    /* this run's start frame */
  MM_FRAME_LOST = 64      /* the radio lost an event, or could not send on time */
};

typedef struct {
  uint32_t phase, frames, start, deadline;
} mm_accounting;

static inline int32_t mm_elapsed(uint32_t now, uint32_t then) { return (int32_t)(now - then); }

static inline void mm_accounting_open(mm_accounting *medium, uint32_t start) {
  medium->phase = MM_OPEN;
  medium->start = start;
  medium->deadline = start + MM_SENSE_US;
}

/* Whether the slot is over at `now`. */
static inline bool mm_accounting_is_due(const mm_accounting *medium, uint32_t now) {
  return medium->phase >= MM_OPEN && mm_elapsed(now, medium->deadline) >= 0;
}

/* The medium became busy. True if that was before the slot began, which puts the slot off. */
static inline bool mm_accounting_busy(mm_accounting *medium, uint32_t at) {
  if (medium->phase == MM_GAP) {
    if (!medium->frames) medium->frames = MM_FRAME_BAD; /* energy without a frame is a collision, whatever follows */
    medium->phase = MM_BUSY;
  } else if (medium->phase == MM_OPEN) {
    if (mm_elapsed(at, medium->start) < -(int32_t)MM_LEAD_US) {
      medium->phase = MM_DEFERRED;
      return true;
    }
    medium->phase = MM_BUSY;
  }
  return false;
}

static inline void mm_accounting_frame(mm_accounting *medium, uint32_t kind) {
  if (medium->phase != MM_ARMED)
    medium->frames |= kind;
  else if (kind == MM_FRAME_START)
    medium->phase = MM_DEFERRED;
}

/* The medium fell idle. True if that set a new deadline. */
static inline bool mm_accounting_idle(mm_accounting *medium, uint32_t at) {
  if (medium->phase == MM_BUSY) {
    medium->phase = MM_GAP;
    medium->deadline = at + MM_ACK_TIMEOUT_US;
  } else if (medium->phase == MM_DEFERRED) {
    mm_accounting_open(medium, at + MM_DIFS_US);
    medium->frames &= MM_FRAME_LOST;
  } else {
    return false;
  }
  return true;
}

/* Ends the slot that is due and opens the next. Returns what the node heard. */
static inline uint32_t mm_accounting_end(mm_accounting *medium, bool sent) {
  uint32_t frames = medium->frames, heard, wait = MM_DIFS_US - MM_ACK_TIMEOUT_US;
  if (medium->phase == MM_OPEN) {
    heard = sent ? MM_HEARD_UNKNOWN : MM_HEARD_IDLE; /* a sender's own frame must make the medium busy */
    wait = MM_LEAD_US;
  } else if (frames & (sent ? MM_FRAME_ACK : MM_FRAME_ACK | MM_FRAME_OTHER_ACK)) {
    heard = MM_HEARD_SUCCESS;
  } else {
    heard = frames == MM_FRAME_FOREIGN && !sent ? MM_HEARD_IDLE : MM_HEARD_COLLISION;
  }
  mm_accounting_open(medium, medium->deadline + wait);
  medium->frames = 0;
  return frames & MM_FRAME_LOST ? MM_HEARD_UNKNOWN : heard;
}

#endif
