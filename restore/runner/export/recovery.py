"""Getting a linked reel's source back from the restored frames, by undoing their repairs."""

from collections.abc import Callable
from functools import lru_cache

from restore.errors import InputError
from restore.media import Frame, open_source, read_frames
from restore.media.source import damaged_frame
from restore.media.stills.codecs import extension, writable_name
from restore.records import Mask, Repair
from restore.reel import Reel
from restore.reel.links import LinkFile, pixel_checksum
from restore.runner.export.destination import ExportOptions
from restore.runner.job import Job


def recovery(job: Job, reel: Reel, export_options: ExportOptions) -> Callable[[int], Frame]:
    """Gives the source's frames. Each is proved by its checksum."""
    text = export_options.restored or ""
    if export_options.what != "original" or not reel.linked:
        raise InputError(f"{text}: --from goes with --what original, on a reel made with --link")
    output = job.world.on_root(lambda: open_source(text, skip_damaged=True))
    places = {number: place for place, number in enumerate(output.numbers)}
    results = lru_cache(2)(reel.results)
    if (output.shape, output.dtype) != (reel.film.shape, reel.film.dtype) or output.video:
        raise InputError(f"{text}: is not stills of the source's size and depth")
    same_format = extension(writable_name(reel.film.file(0).name)) == extension(output.file(0).name)

    def original(index: int) -> Frame:
        number, (chunk, place) = reel.film.numbers[index], divmod(index, reel.chunk_length)
        if number not in places:
            raise InputError(f"{text}: has no frame {number}")
        links = reel.frame_file(chunk)
        assert isinstance(links, LinkFile)
        if links.verbatim[place]:
            return damaged_frame(output, places[number])
        (frame,) = read_frames(output, [places[number]])
        masks, repairs = results("detect", chunk), results("remove", chunk)
        if index in masks.notes and index in repairs.notes:
            mask, repair = masks.record(index, Mask), repairs.record(index, Repair)
            if len(repair.originals) == mask.pixels:
                frame = frame._replace(pixels=mask.fill(frame.pixels.copy(), repair.originals))
        if pixel_checksum(frame.pixels) != links.links[place].pixels:
            raise InputError(
                f"{output.file(places[number])}: differs from the source outside the repairs that "
                f"{reel.path} holds now, so frame {number} cannot be recovered from it"
            )
        return frame if same_format else frame._replace(wrapper=b"")

    return original
