"""Where DPX and Cineon put each sample's bits. Nothing here knows about headers."""

from dataclasses import dataclass
from functools import lru_cache
from io import BufferedIOBase
from math import lcm

import numpy as np

from restore.buffers import empty_frame

PACKED, FILLED_A, FILLED_B = 0, 1, 2  # no spare bits, spare bits low, spare bits high
LARGE = 1 << 21  # samples; fewer are not worth loading the compiler for
BAND = 1 << 20  # bytes at a time, so that a file is never whole in memory


@dataclass(frozen=True)
class Packing:
    """A row is groups of words, each with its samples at the same places, and then padding."""

    bits: int
    word: np.dtype  # with the file's byte order
    places: tuple[int, ...]  # each sample's lowest bit, counted up through the group's words

    @classmethod
    def of(cls, bits: int, method: int, order: str, channels: int) -> "Packing":
        if bits in (8, 16):
            return cls(bits, np.dtype(f"{order}u{bits // 8}"), (0,))
        if method == PACKED:
            return cls(bits, np.dtype(f"{order}u4"), tuple(range(0, lcm(bits, 32), bits)))
        if bits == 12:
            return cls(bits, np.dtype(f"{order}u2"), (4 if method == FILLED_A else 0,))
        rising = (2, 12, 22) if method == FILLED_A else (0, 10, 20)
        # Scanners fill a word from the bottom with luma, but from the top with colour.
        return cls(bits, np.dtype(f"{order}u4"), rising if channels == 1 else rising[::-1])

    @property
    def _word_bits(self) -> int:
        return 8 * self.word.itemsize

    @property
    def _group_words(self) -> int:
        return max(self.places) // self._word_bits + 1

    def length(self, samples: int) -> int:
        """The bytes of the words that a row of so many samples touches."""
        groups, rest = divmod(samples, len(self.places))
        last = -(-(max(self.places[:rest]) + self.bits) // self._word_bits) if rest else 0
        return (groups * self._group_words + last) * self.word.itemsize

    def read(
        self, file: BufferedIOBase, rows: int, stride: int, samples: int
    ) -> tuple[np.ndarray, bytes]:
        """The (rows, samples) code values of a file's next rows, and those rows' bytes with the
        samples' bits cleared; none if that leaves only zeros.
        """
        values = empty_frame((rows, samples), np.uint8 if self.bits == 8 else np.uint16)
        compiled, spare = self._suits_kernels(rows, samples, stride), []
        for band in _bands(rows, stride):
            stored = np.empty((len(values[band]), stride), np.uint8)
            if file.readinto(stored.data) < stored.size:
                raise ValueError("it is truncated")
            (self._unpack_by_kernel if compiled else self._unpack)(stored, values[band])
            spare.append((self._spare_bits(stored, samples), stored.size))
        if not any(bits for bits, _ in spare):
            return values, b""
        return values, b"".join(bits or bytes(size) for bits, size in spare)

    def write(
        self, file: BufferedIOBase, values: np.ndarray, stride: int, spare: memoryview
    ) -> None:
        """The inverse of `read`."""
        rows, samples = values.shape
        pack = self._pack_by_kernel if self._suits_kernels(rows, samples, stride) else self._pack
        for band in _bands(rows, stride):
            stored = pack(values[band], stride)
            if spare:
                stored |= np.frombuffer(spare, np.uint8).reshape(-1, stride)[band]
            file.write(stored.data)

    def _unpack(self, stored: np.ndarray, out: np.ndarray) -> None:
        rows, samples = out.shape
        groups = -(-samples // len(self.places))
        used = stored[:, : self.length(samples)].view(self.word)
        words = np.zeros((rows, groups * self._group_words), self.word.newbyteorder("="))
        words[:, : used.shape[1]] = used
        if self.bits == self._word_bits:
            out[:] = words
            return
        values = np.empty((rows, groups * len(self.places)), np.uint16)
        for n, place in enumerate(self.places):
            at, shift = divmod(place, self._word_bits)
            part = words[:, at :: self._group_words] >> shift
            if shift + self.bits > self._word_bits:
                part |= words[:, at + 1 :: self._group_words] << (self._word_bits - shift)
            values[:, n :: len(self.places)] = part
        np.bitwise_and(values[:, :samples], 2**self.bits - 1, out)

    def _pack(self, values: np.ndarray, stride: int) -> np.ndarray:
        """(rows, samples) code values to (rows, stride) uint8, with every spare bit zero."""
        rows, samples = values.shape
        groups = -(-samples // len(self.places))
        words = np.zeros((rows, groups, self._group_words), self.word.newbyteorder("="))
        for n, place in enumerate(self.places):
            at, shift = divmod(place, self._word_bits)
            part = values[:, n :: len(self.places)].astype(words.dtype)
            if shift + self.bits > self._word_bits:
                words[:, : part.shape[1], at + 1] |= part >> (self._word_bits - shift)
            part <<= shift
            words[:, : part.shape[1], at] |= part
        stored = np.zeros((rows, stride), np.uint8)
        used = stored[:, : self.length(samples)].view(self.word)
        used[:] = words.reshape(rows, -1)[:, : used.shape[1]]
        return stored

    def _unpack_by_kernel(self, stored: np.ndarray, out: np.ndarray) -> None:
        from restore.media.stills.packing_kernels import unpack

        words = _read_only(stored.reshape(-1).view(np.uint32))
        unpack(words, not self.word.isnative, self.places[2], out.reshape(-1))

    def _pack_by_kernel(self, values: np.ndarray, stride: int) -> np.ndarray:
        from restore.media.stills.packing_kernels import pack

        stored, flat = np.empty((len(values), stride), np.uint8), _read_only(values.reshape(-1))
        pack(flat, not self.word.isnative, self.places[2], stored.reshape(-1).view(np.uint32))
        return stored

    def _spare_bits(self, stored: np.ndarray, samples: int) -> bytes:
        spare = _spare_places(self, samples, stored.shape[1])
        used = spare.any() and (np.bitwise_or.reduce(stored, axis=0) & spare).any()
        return (stored & spare).tobytes() if used else b""

    def _suits_kernels(self, rows: int, samples: int, stride: int) -> bool:
        falling = self.bits == 10 and self.places[0] >= 20
        return falling and 3 * stride == 4 * samples and rows * samples >= LARGE and rows > 1


@lru_cache(1)
def _spare_places(packing: Packing, samples: int, stride: int) -> np.ndarray:
    """A row's bytes with the bits set that hold no sample."""
    return ~packing._pack(np.full((1, samples), 2**packing.bits - 1, np.uint16), stride)


def _bands(rows: int, stride: int) -> list[slice]:
    step = max(BAND // stride, 1)
    return [slice(top, top + step) for top in range(0, rows, step)]


def _read_only(array: np.ndarray) -> np.ndarray:
    """Of one type for numba, whoever made the array."""
    view = np.require(array, requirements=["C", "A"]).view()
    view.flags.writeable = False
    return view
