"""Checks that the README's install line needs no compiler, on each platform and Python.

    python tests/installs/platforms.py

Wherever the required packages have wheels, pip's choice of versions must have wheels too, and it
must include Ipopt exactly where that has one. It needs uv and the network.
"""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product

from run import ROOT, UV, requirements

PLATFORMS = (
    "x86_64-manylinux_2_28",
    "aarch64-manylinux_2_28",
    "aarch64-apple-darwin",
    "x86_64-apple-darwin",
    "x86_64-pc-windows-msvc",
)
PYTHONS = "3.11", "3.12", "3.13", "3.14", "3.15"
WHEELS = "--only-binary", ":all:"


def resolve(lines, platform, python, *options):
    """The pinned requirements, or None if there are none that fit."""
    target = "--python-platform", platform, "--python-version", python
    done = subprocess.run(
        [*UV[:-1], "pip", "compile", "-", "--no-header", "--no-annotate", *target, *options],
        input="\n".join(lines),
        env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": "15.0"},
        capture_output=True,
        text=True,
    )
    if done.returncode and "No solution" not in done.stderr:
        raise RuntimeError(done.stderr)
    return None if done.returncode else done.stdout.split()


def judge(target):
    """Whether the line does what it should, and what it does."""
    needs = requirements(ROOT)
    if not resolve(needs[""], *target, *WHEELS):
        return True, "a required package has no wheel"
    chosen = resolve(needs[""] + needs["ipopt-wheels"], *target)  # As pip does: wheel or not.
    if not chosen or not resolve(chosen, *target, *WHEELS):
        return False, "would build a package from source"
    pin = needs["ipopt-wheels"][0].partition(";")[0]
    if pin in chosen:
        return True, "installs, with Ipopt"
    if resolve([pin], *target, *WHEELS):
        return False, "leaves out Ipopt, which has a wheel"
    return True, "installs, without Ipopt"


def main():
    targets, failed = list(product(PLATFORMS, PYTHONS)), 0
    with ThreadPoolExecutor(4) as pool:
        for (platform, python), (good, text) in zip(targets, pool.map(judge, targets), strict=True):
            print(f"{platform:<24}{python:<6}{'' if good else 'FAILED: '}{text}", flush=True)
            failed += not good
    return f"{failed} failed." if failed else None


if __name__ == "__main__":
    sys.exit(main())
