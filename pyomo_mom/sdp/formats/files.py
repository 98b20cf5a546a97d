"""Writing an SDP in the format that a file's suffix names."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from pyomo_mom.base.errors import OptionError
from pyomo_mom.sdp.formats.cbf import write_cbf
from pyomo_mom.sdp.formats.sdpa import write_sdpa
from pyomo_mom.sdp.problem import Sdp
from pyomo_mom.sdp.solvers import mosek

WRITERS = {".dat-s": write_sdpa, ".cbf": write_cbf}
MOSEK_SUFFIXES = (".ptf", ".task", ".jtask")

LONGEST_TEXT = 200
"""Readers have buffers of fixed size, and take what overflows one for data."""


def write(sdp: Sdp, path: Path, title: str, names: Sequence[str]) -> None:
    """Write the SDP, whose variables have these `names`. The file appears whole or not at all."""
    if path.suffix not in (*WRITERS, *MOSEK_SUFFIXES):
        raise OptionError(
            f"The format of '{path.name}' is not known. Use the suffix .dat-s or .cbf, or with "
            f"MOSEK installed one of {', '.join(MOSEK_SUFFIXES)}."
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder '{path.parent}' to write '{path.name}' in.")
    first = int(path.suffix == ".dat-s")
    title, *names = map(plain, [title, *(f"y{k} = {name}" for k, name in enumerate(names, first))])
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder, f"draft{path.suffix}")
        if path.suffix in WRITERS:
            with draft.open("w", encoding="ascii", newline="\n") as file:
                WRITERS[path.suffix](sdp, file, [title, *names])
        else:
            with mosek.loaded_task(sdp) as task:
                task.puttaskname(title)
                for k, name in enumerate(names):
                    task.putconname(k, name)
                task.writedata(str(draft))
        draft.replace(path)


def plain(text: str) -> str:
    """Shorten text to one line of printable ASCII, with Python's escapes for all else."""
    text = text.encode("unicode_escape").decode("ascii")
    return text if len(text) <= LONGEST_TEXT else text[: LONGEST_TEXT - 3] + "..."
