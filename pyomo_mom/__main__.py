"""`python -m pyomo_mom`: `verify` checks a certificate, and `compile` compiles the kernels."""

import argparse
import sys
from decimal import Decimal
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from pyomo_mom.base.errors import MomError
from pyomo_mom.modeling.certificates.verification import DEFAULT_SECONDS, verify
from pyomo_mom.modeling.reading.model_files import load_model


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m pyomo_mom")
    commands = parser.add_subparsers(required=True, dest="command")
    commands.add_parser("compile", help="compile the numerical kernels ahead of their first use")
    command = commands.add_parser(
        "verify",
        help="check a certificate in exact arithmetic",
        description="Check a certificate in exact arithmetic. The exit status is 0 if it is valid, "
        "1 if it is invalid or past a limit, and 2 if a file or the model cannot be had.",
    )
    command.add_argument("file", help="as written by result.certificate.save")
    command.add_argument(
        "--model",
        metavar="FILE.py[:NAME]",
        help="also check that the proof is about this model. The file is run. NAME is a model in "
        "it, or a function that returns one",
    )
    command.add_argument("--data", type=Path, metavar="FILE.dat", help="for an abstract model")
    command.add_argument("--time-limit", type=float, default=DEFAULT_SECONDS, metavar="SECONDS")
    options = parser.parse_args(arguments)
    if options.command == "compile":
        from pyomo_mom.modeling.warm_up import compile_kernels  # Verifying needs no solver.

        try:
            compile_kernels(partial(print, flush=True))
        except MomError as error:
            parser.exit(2, f"{error}\n")
        return 0
    if options.data is not None and options.model is None:
        command.error("--data needs --model")
    try:
        model = None if options.model is None else _model(options.model, options.data)
        check = verify(options.file, model, time_limit=options.time_limit)
    except OSError as error:
        command.exit(2, f"Cannot open '{error.filename or options.file}': {error.strerror}.\n")
    except MomError as error:
        command.exit(2, f"{error}\n")
    # A name from the file may not fit the terminal's encoding.
    encoding = sys.stdout.encoding or "ascii"
    print(check.reason.encode(encoding, "backslashreplace").decode(encoding))
    if isinstance(bound := check.bound, Fraction):
        # Unlike an int, a Decimal prints however long it is.
        below = f"/{Decimal(bound.denominator)}" * (bound.denominator > 1)
        print(f"Exact bound: {Decimal(bound.numerator)}{below}")
    return 0 if check.valid else 1


def _model(text: str, data: Path | None) -> Any:
    path, _, name = text.rpartition(":")
    if path and name.isidentifier():
        return load_model(Path(path), name, data)
    return load_model(Path(text), None, data)


if __name__ == "__main__":
    sys.exit(main())
