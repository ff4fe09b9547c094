/* Random draws: xoshiro128++, seeded through SplitMix64. The twin of draws.py. */
#ifndef MM_DRAWS_H
#define MM_DRAWS_H

#include <stdint.h>

typedef struct {
  uint32_t s[4];
} mm_draws;

/* One step on the state s[0..3]. A macro, so that a host can apply it to vectors of states. */
#define MM_DRAWS_STEP(s, draw)                       \
  do {                                               \
    (draw) = (s)[0] + (s)[3];                        \
    (draw) = ((draw) << 7 | (draw) >> 25) + (s)[0];  \
    (s)[2] ^= (s)[0];                                \
    (s)[3] ^= (s)[1];                                \
    (s)[0] ^= (s)[3];                                \
    (s)[1] ^= (s)[2];                                \
    (s)[2] ^= ((s)[1] ^ (s)[2]) << 9;                \
    (s)[3] = (s)[3] << 11 | (s)[3] >> 21;            \
  } while (0)

void mm_draws_seed(mm_draws *draws, uint64_t seed, uint32_t stream);

static inline uint32_t mm_draws_next(mm_draws *draws) {
  uint32_t draw;
  MM_DRAWS_STEP(draws->s, draw);
  return draw;
}

#endif
