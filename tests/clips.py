"""Generated footage, and running the command on it."""

import json
import subprocess
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from launcher import forked
from scipy import ndimage

from restore.cli.commands import COLLECTIVE, SERIAL
from restore.cli.display import Terminal
from restore.cli.parser import parse
from restore.parallel.communicator import Communicator
from restore.parallel.launch import mpiexec
from restore.runner.clip import Clip
from restore.runner.job import Job
from restore.simulate import blot as blot
from restore.stage import Stage

ROOT = Path(__file__).parent.parent
RESTORE = [sys.executable, "-m", "restore"]
TIME_OUT = 240  # seconds; the first command of all also compiles


def texture(shape, seed=0, contrast=22):
    """A float picture with detail at every scale, about grey level 128."""
    rng = np.random.default_rng(seed)
    layers = [ndimage.gaussian_filter(rng.standard_normal(shape), s) * s for s in (1.5, 4, 10)]
    picture = sum(layers)
    return 128 + contrast * picture / picture.std()


def to_bytes(values):
    return np.clip(np.rint(values), 0, 255).astype(np.uint8)


def pan(count=7, shape=(97, 131), step=(1, 2), seed=0, grain=2.0, colour=False):
    """A grainy clip whose picture moves by `step` (down, across) a frame."""
    reach = count * max(map(abs, step))
    size = shape[0] + 2 * reach, shape[1] + 2 * reach
    wide = texture(size, seed)
    if colour:
        wide = np.dstack([wide + texture(size, seed + k, 8) - 128 for k in (1, 2, 3)])
    corners = [(reach - n * step[0], reach - n * step[1]) for n in range(count)]
    clip = np.stack([wide[y : y + shape[0], x : x + shape[1]] for y, x in corners])
    return to_bytes(clip + np.random.default_rng(seed).normal(0, grain, clip.shape))


def error(clip, truth):
    return np.abs(clip.astype(float) - truth)


def save(folder, clip, first=1, suffix=".png"):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for number, frame in enumerate(clip, first):
        iio.imwrite(Path(folder, f"{number:04d}{suffix}"), frame)
    return folder


def load(folder, suffix=".png"):
    return np.stack([iio.imread(path) for path in sorted(Path(folder).glob(f"*{suffix}"))])


def command(*arguments, ranks=None):
    launcher = [mpiexec(), "-n", str(ranks)] if ranks else []
    return [*launcher, *RESTORE, *map(str, arguments)]


def restore(*arguments, ranks=None, status=0, **how):
    if ranks or how:
        line = command(*arguments, ranks=ranks)
        done = subprocess.run(line, capture_output=True, text=True, timeout=TIME_OUT, **how)
    else:
        done = forked(list(map(str, arguments)), TIME_OUT)
    assert done.returncode == status, done.stderr + done.stdout
    return done


def inline(*arguments):
    """A command in this process, which saves starting Python and loading the kernels again."""
    args = parse(list(map(str, arguments)))
    if args.command in SERIAL:
        SERIAL[args.command](args)
    else:
        COLLECTIVE[args.command](Job(Communicator(), Terminal(quiet=True)), args)


def refusal(*arguments, status=2, **how):
    """The one message of a command that must fail."""
    lines = restore(*arguments, status=status, **how).stderr.splitlines()
    (message,) = [line for line in lines if line.startswith("restore:")]
    assert not any("Traceback" in line for line in lines)
    return message


def info(reel):
    return json.loads(restore("info", reel, "--json").stdout)


def states(reel):
    return [stage["state"] for stage in info(reel)["stages"].values()]


def inodes(folder):
    """Identifies each file; a file that is written again gets another identity."""
    return {p: (p.stat().st_ino, p.stat().st_mtime_ns) for p in Path(folder).rglob("[0-9]*.h5")}


def alone(step, clip, cuts=None):
    """A step without the removal of dirt, which would take most of the time."""
    return Clip(clip, [Stage.named(step)], {step: True}, cuts=cuts).run().restored()
