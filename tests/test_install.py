"""The wheel holds everything that the main job needs."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_the_wheel_holds_every_file_of_the_package(tmp_path):
    tree = tmp_path / "tree"
    shutil.copytree(
        ROOT / "restore", tree / "restore", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tree)
    wanted = {p.relative_to(tree).as_posix() for p in (tree / "restore").rglob("*") if p.is_file()}
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, tree]
    subprocess.run(build, check=True, capture_output=True, timeout=120)
    (wheel,) = tmp_path.glob("*.whl")
    assert wanted <= set(zipfile.ZipFile(wheel).namelist())
    done = subprocess.run(
        [sys.executable, "-c", "import restore.cli as c; print(c.__file__); c.main(['--version'])"],
        cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(wheel)}, capture_output=True, text=True,
    )  # fmt: skip
    assert str(wheel) in done.stdout
    assert "film-restore" in done.stdout.splitlines()[1]
