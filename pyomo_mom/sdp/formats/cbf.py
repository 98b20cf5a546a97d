"""The Conic Benchmark Format, with the blocks as PSD constraints on free variables."""

from collections.abc import Sequence
from typing import Any, TextIO

import numpy as np

from pyomo_mom.sdp.problem import Sdp


def write_cbf(sdp: Sdp, file: TextIO, comments: Sequence[str] = ()) -> None:
    """Write the SDP. Each comment must be one line."""
    (blocks, rows, columns), first = sdp.positions, sdp.n_equalities
    is_matrix = sdp.sizes > 1
    inside = is_matrix[blocks]
    scalar = np.append(np.ones(first, bool), ~inside)
    n, count = sdp.n_variables, int(scalar.sum())

    def table(keyword: str, *fields: Any, head: str = "") -> None:
        if len(fields[0]):
            file.write(f"\n{keyword}\n{head}{len(fields[0])}\n")
            line = " ".join(["{}"] * len(fields)) + "\n"
            file.writelines(map(line.format, *(field.tolist() for field in fields)))

    def cones(keyword: str, names: list[str], sizes: list[int]) -> None:
        kept = np.flatnonzero(sizes)
        table(keyword, np.array(names)[kept], np.array(sizes)[kept], head=f"{sum(sizes)} ")

    file.writelines(f"# {comment}\n" for comment in comments)
    file.write("VER\n3\n\nOBJSENSE\nMIN\n")
    cones("VAR", ["F"], [max(n, 1)])  # Readers refuse a problem without variables.
    table("PSDCON", sdp.sizes[is_matrix])
    cones("CON", ["L=", "L+"], [first, count - first])
    table("OBJACOORD", np.flatnonzero(sdp.cost), sdp.cost[sdp.cost != 0])
    file.write(f"\nOBJBCOORD\n{float(sdp.offset)!r}\n")

    terms, constant = sdp.matrix[scalar].tocoo(), sdp.constant[scalar]
    table("ACOORD", terms.row, terms.col, terms.data)
    table("BCOORD", np.flatnonzero(constant), constant[constant != 0])
    block, i, j = (is_matrix.cumsum() - 1)[blocks[inside]], rows[inside], columns[inside]
    terms, constant = sdp.matrix[~scalar].tocoo(), sdp.constant[~scalar]
    table("HCOORD", block[terms.row], terms.col, i[terms.row], j[terms.row], terms.data)
    table("DCOORD", *(field[constant != 0] for field in (block, i, j, constant)))
