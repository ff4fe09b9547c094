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

static inline void add_gaps(node_sums *sums, bin *bins, double gap, double times) {
  sums->gaps += times;
  sums->sum += times * gap;
  sums->squares += times * gap * gap;
  bins[bin_of(gap)].count += times;
  bins[bin_of(gap)].sum += times * gap;
}

UNROLLED void add_spacing_of(const slot_columns in, int64_t clock, int64_t *first, int64_t *last, node_sums *sums,
                             bin *bins) {
  enum { BLOCK = 1024 };
  const uint8_t *end = in.winners + in.slots * in.row_octets;
  /* A node's successes in a row are one burst, where they are equally long and easily compared. */
  const bool in_bursts = !in.measured && in.row_octets <= 8;
  const uint64_t success_length = in_bursts ? (uint64_t)in.lengths[MM_HEARD_SUCCESS] : 0;
  uint32_t rows[BLOCK + 1], earlier[BLOCK + 1]; /* of each burst: its first slot, and the successes before it */
  uint64_t times[BLOCK + 1], now = (uint64_t)clock; /* unsigned, so that absurd lengths only wrap */
  for (size_t start = 0; start < in.slots; start += BLOCK) {
    /* Listing the bursts first keeps an unpredictable branch out of both loops. */
    size_t bursts = 0, stop = start + BLOCK < in.slots ? start + BLOCK : in.slots;
    uint32_t successes = 0;
    uint64_t winner_before = 0;
    for (size_t t = start; t < stop; t++) {
      const uint32_t outcome = in.outcome[t] & 3u, is_success = outcome == MM_HEARD_SUCCESS;
      const uint64_t winner = in_bursts ? row_word(in.winners + t * in.row_octets, in.row_octets, 0, end) : 0;
      rows[bursts] = (uint32_t)t, times[bursts] = now, earlier[bursts] = successes;
      bursts += is_success & ((winner != winner_before) | !winner);
      successes += is_success;
      winner_before = winner & -(uint64_t)is_success;
      now += (uint64_t)in.lengths[in.measured ? t : outcome];
    }
    earlier[bursts] = successes;
    for (size_t k = 0; k < bursts; k++) {
      const size_t node = winner_of(&in, rows[k]), repeats = earlier[k + 1] - earlier[k] - 1;
      if (node >= in.nodes) continue;
      sums[node].successes += (double)(int64_t)(1 + repeats);
      if (last[node] >= 0)
        add_gaps(&sums[node], bins, (double)(int64_t)(times[k] - (uint64_t)last[node]), 1);
      else if (first[node] < 0)
        first[node] = (int64_t)times[k];
      add_gaps(&sums[node], bins, (double)(int64_t)success_length, (double)(int64_t)repeats);
      last[node] = (int64_t)(times[k] + repeats * success_length);
    }
  }
}

static void add_spacing(const slot_columns *in, int64_t clock, int64_t *first, int64_t *last, node_sums *sums,
                        bin *bins) {
  const slot_columns small = {in->outcome, in->winners, in->lengths, in->slots, 1, in->nodes, false};
  if (in->row_octets == 1 && !in->measured)
    add_spacing_of(small, clock, first, last, sums, bins);
  else
    add_spacing_of(*in, clock, first, last, sums, bins);
}
