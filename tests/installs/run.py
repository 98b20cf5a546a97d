"""Installs the last commit as a user would, in fresh environments, and tries each one.

    python tests/installs/run.py [PATTERN ...] [--python VERSION] [--pytest FILE ...] [--list]

A pattern such as 'lowest*' chooses installs. It needs uv, git and the network, and so is no part of
the test suite. The extra `ipopt` also needs a compiler and Ipopt's headers.
"""

import argparse
import configparser
import fnmatch
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

UV = [sys.executable, "-m", "uv", "--quiet"]
ROOT = Path(__file__).resolve().parents[2]


class Install(NamedTuple):
    source: str = "wheel"
    extras: tuple[str, ...] = ()
    lowest: bool = False


def requirements(checkout):
    """By extra. Those that are always needed are under the empty name."""
    config = configparser.ConfigParser()
    config.read(checkout / "setup.cfg")
    listed = {"": config["options"]["install_requires"], **config["options.extras_require"]}
    return {name: text.strip().splitlines() for name, text in listed.items()}


def installs(needs):
    floored = [name for name, lines in needs.items() if name and all(">=" in x for x in lines)]
    return {
        "wheel": Install(),
        "git": Install("git"),
        **{f"extra-{name}": Install(extras=(name,)) for name in needs if name},
        "lowest": Install(lowest=True),
        **{f"lowest-{name}": Install(extras=(name,), lowest=True) for name in floored},
    }


def call(*command, folder):
    """With nothing of the checkout on the path. The kernels compile once per version of Numba."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment.pop("NUMBA_CACHE_LOCATOR_CLASSES", None)  # It would override the folder.
    environment["NUMBA_CACHE_DIR"] = str(folder / "kernels")
    subprocess.run([str(part) for part in command], cwd=folder, env=environment, check=True)


def attempt(install, folder, version, tests):
    checkout, python = folder / "checkout", folder / "venv" / "bin" / "python"
    shutil.rmtree(folder / "venv", ignore_errors=True)
    call(*UV, "venv", "--python", version, "--no-python-downloads", "venv", folder=folder)
    wheel = next((folder / "dist").glob("*.whl"))
    url = wheel.as_uri() if install.source == "wheel" else f"git+{checkout.as_uri()}"
    wanted = [f"pyomo-mom[{','.join(install.extras)}] @ {url}".replace("[]", "")]
    if install.lowest:  # Only what is named counts as direct.
        needs = requirements(checkout)
        wanted += [line for name in ("", *install.extras) for line in needs[name]]
        wanted += ["--resolution", "lowest-direct"]
    call(*UV, "pip", "install", "--python", python, *wanted, folder=folder)
    call(*UV, "pip", "check", "--python", python, folder=folder)
    call(python, checkout / "tests" / "installs" / "trial.py", *install.extras, folder=folder)
    if tests:
        tools = "pytest", "hypothesis", "parameterized"
        call(*UV, "pip", "install", "--python", python, *tools, folder=folder)
        call(python, "-m", "pytest", "-q", *(checkout / name for name in tests), folder=folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--pytest", nargs="+", default=[], help="also run these of the tests")
    parser.add_argument("--list", action="store_true")
    arguments = parser.parse_args()
    chosen = {
        name: install
        for name, install in installs(requirements(ROOT)).items()
        if any(fnmatch.fnmatch(name, pattern) for pattern in arguments.patterns)
    }
    if not chosen:
        parser.error("No install matches. See --list.")
    if arguments.list:
        return print(*chosen, sep="\n")
    failed = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        call("git", "clone", "--quiet", ROOT, "checkout", folder=folder)
        call(*UV, "build", "--out-dir", "dist", "checkout", folder=folder)  # By way of an sdist.
        for name, install in chosen.items():
            print(f"== {name}", flush=True)
            try:
                attempt(install, folder, arguments.python, arguments.pytest)
            except subprocess.CalledProcessError:
                failed.append(name)
    print(f"{len(chosen) - len(failed)} of {len(chosen)} passed.")
    return f"Failed: {', '.join(failed)}" if failed else None


if __name__ == "__main__":
    sys.exit(main())
