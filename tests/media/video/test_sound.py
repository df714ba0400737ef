"""Clocks, sound and the other tracks of a video: the same duration and sync in every output."""

import os
import shutil
from fractions import Fraction

import av
import numpy as np
import pytest
from clips import inline, pan, save
from media_files import beeps, copy, pixels_of

from restore.errors import InputError, RestoreError
from restore.media import open_source, plan_output

ENDINGS = (".mkv", ".mov", ".mp4", ".avi")
RATE, SAMPLES = 25, 1920  # frames a second, and samples a frame
FLASH = 7  # the frame that is white, and at whose start a beep begins


def clip(path, video="ffv1", audio="pcm_s16le", slots=range(10), heard=range(10), **more):
    """`slots` and `heard` are the frame periods that have picture and sound."""
    with av.open(path, "w", more.get("format"), more.get("options")) as container:
        picture = container.add_stream(video, RATE, width=32, height=32)
        picture.max_b_frames = 2 * (video == "mpeg2video")
        sound = container.add_stream(audio, RATE * SAMPLES, layout="stereo")
        others = more.get("others", lambda container: [])(container)
        for slot in range(max(*slots, *heard) + 1):
            if slot in slots:
                grey = np.full((32, 32, 3), 250 if slot == FLASH else 10 * slot, np.uint8)
                frame = av.VideoFrame.from_ndarray(grey, "rgb24")
                frame.pts, frame.time_base = slot, Fraction(1, RATE)
                container.mux(picture.encode(frame))
            if slot in heard:
                beep = 12000 * np.cos(np.arange(SAMPLES) / 4) * (slot == FLASH) + slot
                samples = beep.astype(np.int16).repeat(2)[None]
                frame = av.AudioFrame.from_ndarray(samples, "s16", "stereo")
                frame.sample_rate, frame.pts = RATE * SAMPLES, slot * SAMPLES
                container.mux(sound.encode(frame))
        container.mux([*picture.encode(None), *sound.encode(None), *others])
    return path


def flashes(path):
    with av.open(path) as container:
        return [
            f.time for f in container.decode(video=0) if f.to_ndarray(format="gray").min() > 200
        ]


def offsets(path):
    """Seconds by which each beep follows its flash."""
    return np.subtract(beeps(path), flashes(path))


def samples(path):
    with av.open(path) as container:
        resampler = av.AudioResampler("s16")
        frames = (resampler.resample(frame)[0] for frame in container.decode(audio=0))
        return np.hstack([frame.to_ndarray() for frame in frames])


def assert_in_step(source, expected, flash_times, endings=ENDINGS):
    for ending in endings:
        copy(source, target := source.with_name("out" + ending))
        assert offsets(target) == pytest.approx(expected, abs=0.0011), ending
        if flash_times:  # allowing for sound that starts a little before the picture
            assert flashes(target) == pytest.approx(flash_times, abs=0.04), ending


@pytest.mark.parametrize(
    ("name", "how"),
    [
        ("late sound.mkv", {"heard": range(4, 10)}),
        ("early sound.mkv", {"slots": range(3, 10)}),
        ("lost sound.mkv", {"heard": [0, 1, 5, 6, 7, 8, 9]}),
        ("lost ac3.mkv", {"heard": [0, 1, 2, 3, 6, 7, 8, 9], "audio": "ac3"}),
        ("dropped frames.avi", {"slots": [0, 1, 2, 5, 6, 7, 9]}),
        ("priming.mp4", {"video": "libx264", "audio": "aac"}),
    ],
)
def test_sound_stays_with_the_picture(tmp_path, name, how):
    source = clip(tmp_path / name, **how)
    assert_in_step(source, offsets(source), None)


@pytest.mark.parametrize("container", ["mpegts", "dvd"])
@pytest.mark.parametrize("starts", [[600], [0, 0, 0], [600, 5], [5, 600]])
def test_late_and_jumping_clocks_become_one_from_zero(tmp_path, container, starts):
    parts = [
        clip(
            tmp_path / f"{n}",
            "mpeg2video",
            "mp2",
            format=container,
            options={"output_ts_offset": f"{start}"},
        )
        for n, start in enumerate(starts)
    ]
    (source := tmp_path / "joined.mpg").write_bytes(b"".join(part.read_bytes() for part in parts))
    times = [(FLASH + 10 * n) / RATE for n in range(len(parts))]
    assert_in_step(source, [offsets(part)[0] for part in parts], times)
    copy(source, tmp_path / "stills")
    assert len(os.listdir(tmp_path / "stills")) == 10 * len(parts)


def test_an_excerpt_in_avi_starts_its_sound_on_the_sample(tmp_path):
    source = clip(tmp_path / "a.mkv", audio="flac")
    copy(source, tmp_path / "b.avi", range(5, 9))
    assert offsets(tmp_path / "b.avi") == pytest.approx([0], abs=1e-4)


def test_stills_repeat_a_frame_that_was_held_over_dropped_ones(tmp_path):
    source = clip(tmp_path / "a.avi", slots=[0, 1, 2, 5, 6, 7, 9])
    assert "repeated where the video dropped frames (3 " in copy(source, tmp_path / "out").warning
    slots = np.rint(pixels_of(tmp_path / "out").mean((1, 2, 3)) / 10)
    assert slots.tolist() == [0, 1, 2, 2, 2, 5, 6, 25, 25, 9]


@pytest.mark.parametrize(
    ("name", "how"),
    [
        ("a.vob", {"video": "mpeg2video", "audio": "pcm_dvd", "format": "dvd"}),
        ("a.mkv", {"audio": "pcm_s24le"}),
        ("a.mkv", {"audio": "flac"}),
        ("a.avi", {}),
    ],
)
def test_sound_that_cannot_be_copied_is_converted_without_loss(tmp_path, name, how):
    source = clip(tmp_path / name, **how)
    for ending in ENDINGS:
        assert "sound" not in copy(source, tmp_path / f"b{ending}").warning
        found, expected = samples(tmp_path / f"b{ending}"), samples(source)
        silence = found.size - expected.size if ending == ".avi" else 0  # if the sound starts late
        np.testing.assert_array_equal(found, np.pad(expected, [(0, 0), (silence, 0)]), ending)


def test_lossy_sound_is_encoded_again_only_with_a_warning(tmp_path):
    source = clip(tmp_path / "a.mkv", audio="ac3", heard=[0, 1, 2, 3, 6, 7, 8, 9])
    assert "AAC" in copy(source, tmp_path / "b.mp4").warning


def subtitles_and_chapters(container):
    spans = [(0, 200, "One"), (200, 400, "Two")]
    container.set_chapters(
        [
            {
                "id": start + 1,
                "start": start,
                "end": end,
                "time_base": Fraction(1, 1000),
                "metadata": {"title": title},
            }
            for start, end, title in spans
        ]
    )
    packet = av.Packet(b"Words")
    packet.stream = container.add_mux_stream("subrip")
    packet.time_base, packet.pts, packet.dts, packet.duration = Fraction(1, 1000), 280, 280, 80
    container.add_attachment("notes.txt", "text/plain", b"scanned wet")
    return [packet]


def test_subtitles_and_chapters_are_carried_or_named(tmp_path):
    source = clip(tmp_path / "a.mkv", others=subtitles_and_chapters)
    assert not copy(source, tmp_path / "b.mkv", range(4, 10)).warning
    with av.open(tmp_path / "b.mkv") as container:
        lines = [(bytes(p), p.pts) for p in container.demux(subtitles=0) if p.size]
        chapters = [
            (c["metadata"]["title"], c["start"] * c["time_base"]) for c in container.chapters()
        ]
        assert container.streams.attachments[0].data == b"scanned wet"
    assert lines == [(b"Words", 120)] and chapters == [("One", 0), ("Two", Fraction(1, 25))]
    assert copy(source, tmp_path / "b.mov").warning.endswith("subtitles and attachments")
    with av.open(tmp_path / "b.mov") as container:
        assert [chapter["metadata"]["title"] for chapter in container.chapters()] == ["One", "Two"]
    for name in ("b.avi", "stills"):
        assert "subtitles, chapters and attachments" in copy(source, tmp_path / name).warning


def test_no_audio_needs_no_source_and_allows_a_new_rate(tmp_path):
    source = clip(tmp_path / "a.mkv")
    copy(source, tmp_path / "Wedding%20day %d.mkv", fps="18", audio=False)
    with av.open(tmp_path / "Wedding%20day %d.mkv") as container:
        assert [(s.type, s.guessed_rate) for s in container.streams] == [("video", 18)]
    film = open_source(str(source))
    source.unlink()
    assert not plan_output(str(tmp_path / "b.mkv"), film, audio=False).lossy


def test_what_would_fail_at_export_fails_before_any_work(tmp_path, monkeypatch):
    source, reel = save(tmp_path / "in", pan(3)), tmp_path / "reel"
    (tmp_path / "taken/0002.png").mkdir(parents=True)
    unknown = clip(tmp_path / "a.mkv", audio="ac3")
    unknown.write_bytes(unknown.read_bytes().replace(b"A_AC3", b"A_XYZ"))
    for given, output, message in [
        (source, tmp_path / "taken", "0002.png: is a folder"),
        (source, tmp_path / "new" / ("x" * 300 + ".mkv"), "bytes at most"),
        (source, "/proc/clean/", "/proc: (cannot|no permission to) write there"),
        (unknown, tmp_path / "b.mov", "track 1 .* --no-audio"),
    ]:
        with pytest.raises(InputError, match=message):
            inline("run", given, "-o", output, "--reel", reel, "--force")
    free = shutil.disk_usage(tmp_path)._replace(free=3 * 97 * 131 * 3 - 1)  # too few for both
    monkeypatch.setattr(shutil, "disk_usage", lambda path: free)
    with pytest.raises(RestoreError, match="not enough free space"):
        inline("run", source, "-o", tmp_path / "out/%d.dpx", "--reel", reel)
    assert not reel.exists()
