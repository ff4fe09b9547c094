"""Random draws: Blackman and Vigna's xoshiro128++, seeded through SplitMix64."""

_MASK32 = (1 << 32) - 1
_MASK64 = (1 << 64) - 1
_GOLDEN_GAMMA = 0x9E3779B97F4A7C15

MAX_SEED = _MASK64


def splitmix64(seed: int, position: int) -> int:
    """Output number `position`, counted from 0, of SplitMix64 started at `seed`."""
    z = (seed + (position + 1) * _GOLDEN_GAMMA) & _MASK64
    z = ((z ^ z >> 30) * 0xBF58476D1CE4E5B9) & _MASK64
    z = ((z ^ z >> 27) * 0x94D049BB133111EB) & _MASK64
    return z ^ z >> 31


class Draws:
    """One stream of 32-bit draws. Node `i` of a run uses stream `i`."""

    __slots__ = ("state",)

    def __init__(self, seed: int, stream: int) -> None:
        # Mixing the seed first keeps related seeds from sharing streams.
        origin = splitmix64(seed, 0)
        low, high = splitmix64(origin, 2 * stream), splitmix64(origin, 2 * stream + 1)
        self.state = (low & _MASK32, low >> 32, high & _MASK32, high >> 32)

    def next(self) -> int:
        """The next 32-bit draw."""
        a, b, c, d = self.state
        total = (a + d) & _MASK32
        c ^= a
        d ^= b
        self.state = (a ^ d, b ^ c, (c ^ b << 9) & _MASK32, (d << 11 | d >> 21) & _MASK32)
        return ((total << 7 | total >> 25) + a) & _MASK32
