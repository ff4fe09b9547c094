#include "mm_log.h"

void mm_log_init(mm_log *log) {
  log->head = log->tail = log->dropped = log->skipped = log->idle_run = log->taken = 0;
  log->capacity = MM_LOG_RECORDS;
}

void mm_log_flush(mm_log *log) {
  if (log->idle_run) {
    log->idle_run--;
    mm_log_push(log, 0);
  }
}

uint32_t mm_log_take(mm_log *log, uint8_t *records, uint32_t most, uint32_t *first_slot) {
  /* The length is read first: `skipped` cannot change while the ring holds a record. */
  uint32_t length = mm_log_length(log), tail = log->tail, count = length < most ? length : most;
  *first_slot = log->taken + log->skipped;
  for (uint32_t i = 0; i < count; i++) {
    records[i] = log->records[(tail + i) & (MM_LOG_RECORDS - 1)];
    log->taken += (records[i] >> 3) + 1u;
  }
  log->tail = tail + count;
  return count;
}
