/* The times between each node's successes. The twin of analyzer/spacing.py, which explains the arrays. */
#include "engine.h"

#define BIN_BITS 6
#define BINS (48 << BIN_BITS)

typedef struct {
  double successes, gaps, sum, squares;
} node_sums;

typedef struct {
  double count, sum;
} bin;

typedef struct {
  const uint8_t *outcome, *winners;
  const int64_t *lengths; /* by slot if `measured`, else by outcome */
  size_t slots, row_octets, nodes;
  bool measured;
} slot_columns;

static inline size_t bin_of(double gap) {
  uint64_t bits;
  memcpy(&bits, &gap, sizeof bits);
  int64_t index = (int64_t)(bits >> (52 - BIN_BITS)) - (1023 << BIN_BITS);
  return index < 0 ? 0 : index >= BINS ? BINS - 1 : (size_t)index;
}

static inline size_t winner_of(const slot_columns *in, size_t t) {
  const uint8_t *end = in->winners + in->slots * in->row_octets;
  for (size_t octet = 0; octet < in->row_octets; octet += 8) {
    uint64_t word = row_word(in->winners + t * in->row_octets, in->row_octets, octet, end);
    if (word) return 8 * octet + (size_t)__builtin_ctzll(word);
  }
  return in->nodes;
}

static void add_spacing(const slot_columns *in, int64_t clock, int64_t *first, int64_t *last, node_sums *sums,
                        bin *bins) {
  enum { BLOCK = 1024 };
  uint32_t rows[BLOCK];
  int64_t times[BLOCK];
  uint64_t now = (uint64_t)clock; /* unsigned, so that absurd lengths wrap and are not undefined */
  for (size_t start = 0; start < in->slots; start += BLOCK) {
    /* Listing the successes first keeps an unpredictable branch out of both loops. */
    size_t found = 0, stop = start + BLOCK < in->slots ? start + BLOCK : in->slots;
    for (size_t t = start; t < stop; t++) {
      rows[found] = (uint32_t)t;
      times[found] = (int64_t)now;
      found += in->outcome[t] == MM_HEARD_SUCCESS;
      now += (uint64_t)in->lengths[in->measured ? t : in->outcome[t] & 3u];
    }
    for (size_t k = 0; k < found; k++) {
      size_t node = winner_of(in, rows[k]);
      if (node >= in->nodes) continue;
      sums[node].successes++;
      if (last[node] >= 0) {
        double gap = (double)(int64_t)((uint64_t)times[k] - (uint64_t)last[node]);
        sums[node].gaps++;
        sums[node].sum += gap;
        sums[node].squares += gap * gap;
        bins[bin_of(gap)].count++;
        bins[bin_of(gap)].sum += gap;
      } else if (first[node] < 0) {
        first[node] = times[k];
      }
      last[node] = times[k];
    }
  }
}
