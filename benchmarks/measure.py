"""What the benchmarks share: timing a command, cached inputs, and verdicts."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

AVICUBE = [sys.executable, "-m", "avicube"]


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float  # user and system, of the command and its children
    memory: float  # GB: the largest resident size of any one process

    def __str__(self) -> str:
        return f"{self.wall:6.1f} s, {self.cpu:6.1f} CPU s, {self.memory:.2f} GB"


def measure(command: list[str | Path], env: dict[str, str] | None = None) -> Cost:
    with tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        process = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=log, env=os.environ | (env or {})
        )
        _, status, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            sys.exit(f"{command} failed:\n{log.read().decode()[-2000:]}")
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 1e9)


def work_folder(description: str) -> Path:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, help="for the simulated files, which are reused")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def simulated(folder: Path, **knobs: object) -> Path:
    """In a process of its own, since a child's peak memory starts from its parent's."""
    if not folder.exists():
        draft = folder.with_suffix(".draft")
        shutil.rmtree(draft, ignore_errors=True)
        code = (
            "import pathlib; from avicube.simulate.ebird import EbirdDesign, write_ebird\n"
            f"write_ebird(pathlib.Path({str(draft)!r}), EbirdDesign(**{knobs!r}))"
        )
        measure([sys.executable, "-c", code])
        draft.rename(folder)
    return folder


def warm(folder: Path) -> None:
    """Into the page cache, so that no command pays for the disk where another does not."""
    for path in folder.iterdir():
        with path.open("rb", buffering=0) as file:
            while file.read(1 << 20):
                pass


def ingest(raw: Path, store: Path) -> Cost:
    warm(raw)
    shutil.rmtree(store, ignore_errors=True)
    return measure([*AVICUBE, "ingest", "ebird", raw, "--store", store])


def verdict(label: str, value: float, least: float = 0, most: float = float("inf")) -> bool:
    met = least <= value <= most
    target = f"at least {least:g}" if least else f"at most {most:g}"
    print(f"{'met   ' if met else 'MISSED'} {label}: {value:.2f} ({target})")
    return met
