"""Copying a scan into its reel while the programs work on it.

A copy made beforehand keeps the run waiting for the disk. So the survey's pass only links each
chunk, and the frames are copied when they are read again.
"""

import math
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from functools import partial

from restore.media import Film, Frame
from restore.media.stills.codecs import extension
from restore.parallel.background import Background
from restore.reel import Reel
from restore.reel.frames import PutFrame
from restore.runner.job import Job

QUICK_TO_DECODE = (".dpx", ".cin")
LEAST_SAMPLES = 1 << 19  # of a frame; a smaller one is written sooner than its links are


def is_copied_later(film: Film) -> bool:
    quick = bool(film.names) and extension(film.names[0]) in QUICK_TO_DECODE
    return quick and math.prod(film.shape) >= LEAST_SAMPLES


@contextmanager
def copying(
    reel: Reel, chunk: int, background: Background, read_soon: bool = False
) -> Iterator[PutFrame]:
    """All frames of a chunk that is only linked must be put, in order.

    Leaving the context waits for the disk, which `Background.close` can do.
    """
    putting: list[Future[None]] = []

    def put_beside(frame: Frame) -> None:
        if putting:
            putting.pop().result()
        putting.append(background.beside(partial(put, frame)))

    with reel.putting(chunk, reel.frame_file(chunk).fingerprints, read_soon=read_soon) as put:
        try:
            yield put_beside if background.spare_core else put
        finally:
            wait(putting)  # the file must not be closed under a write
        if putting:
            putting.pop().result()
    reel.drop_links(chunk)


def copy_the_rest(job: Job, reel: Reel, indices: range) -> None:
    """Copy those chunks of these frames that are still only linked."""
    if not (chunks := job.world.on_root(lambda: reel.chunks_with_links(indices))):
        return
    reel.frame_file.cache_clear()  # other ranks have copied some
    count = sum(len(reel.indices(chunk)) for chunk in chunks)
    with job.progress("copy", count), job.background() as background:
        for chunk in job.share(chunks):
            if reel.is_uncopied(chunk):
                with ExitStack() as files:
                    put = files.enter_context(copying(reel, chunk, background))
                    for index in reel.indices(chunk):
                        put(reel.frame(index))
                    background.close(files)
            else:
                reel.drop_links(chunk)
            job.advance(len(reel.indices(chunk)))
