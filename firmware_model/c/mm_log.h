/* The log ring. The twin of log.py, which explains codes and records.
 * The slot path appends, perhaps in an interrupt, and the main loop takes. Neither needs a lock. */
#ifndef MM_LOG_H
#define MM_LOG_H

#include <stdint.h>

#ifndef MM_LOG_RECORDS
#define MM_LOG_RECORDS 1024u
#endif
#define MM_LOG_SENT 4u
#define MM_LOG_HEARD_MASK 3u
#define MM_LOG_LONGEST_RUN 31u

typedef char mm_log_is_a_power_of_two[(MM_LOG_RECORDS & (MM_LOG_RECORDS - 1)) == 0 ? 1 : -1];

typedef struct {
  uint32_t idle_run, capacity, taken;             /* `capacity` is 0 while slots are being dropped */
  volatile uint32_t head, tail, dropped, skipped; /* `skipped` is `dropped` as of the newest record */
  volatile uint8_t records[MM_LOG_RECORDS];
} mm_log;

void mm_log_init(mm_log *log);
/* Writes out the idle slots that are waiting for a record. Not while the slot path may run. */
void mm_log_flush(mm_log *log);
/* Removes up to `most` records. Returns how many, and gives the number of their first slot. */
uint32_t mm_log_take(mm_log *log, uint8_t *records, uint32_t most, uint32_t *first_slot);

static inline uint32_t mm_log_length(const mm_log *log) { return log->head - log->tail; }

/* Once full, the ring drops slots until it is empty, so what it holds never has a gap. */
static inline void mm_log_push(mm_log *log, uint32_t code) {
  uint32_t run = log->idle_run, head = log->head, length = head - log->tail;
  log->idle_run = 0;
  if (length >= log->capacity) {
    if (length) {
      log->capacity = 0;
      log->dropped += run + 1;
      return;
    }
    log->capacity = MM_LOG_RECORDS;
    log->skipped = log->dropped;
  }
  log->records[head & (MM_LOG_RECORDS - 1)] = (uint8_t)(run << 3 | code);
  log->head = head + 1;
}

/* Logs one slot. */
static inline void mm_log_append(mm_log *log, uint32_t code) {
  if (code == 0 && log->idle_run < MM_LOG_LONGEST_RUN)
    log->idle_run++;
  else
    mm_log_push(log, code);
}

#endif
