"""`python -m pyomo_mom verify FILE`: check a certificate in exact arithmetic."""

import argparse
import sys

from pyomo_mom.base.errors import MomError
from pyomo_mom.modeling.verification import DEFAULT_SECONDS, verify


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m pyomo_mom")
    command = parser.add_subparsers(required=True, dest="command").add_parser(
        "verify",
        help="check a certificate in exact arithmetic",
        description="Check a certificate in exact arithmetic. The exit status is 0 if it is valid, "
        "1 if it is not, and 2 if it cannot be opened.",
    )
    command.add_argument("file", help="as written by result.certificate.save")
    command.add_argument("--time-limit", type=float, default=DEFAULT_SECONDS, metavar="SECONDS")
    options = parser.parse_args(arguments)
    try:
        check = verify(options.file, time_limit=options.time_limit)
    except OSError as error:
        command.exit(2, f"Cannot open {options.file!r}: {error.strerror}.\n")
    except MomError as error:
        command.exit(2, f"{error}\n")
    # A name from the file may not fit the terminal's encoding.
    encoding = sys.stdout.encoding or "ascii"
    print(check.reason.encode(encoding, "backslashreplace").decode(encoding))
    if check.valid and not check.infeasible:
        print(f"Exact bound: {check.bound}")
    return 0 if check.valid else 1


if __name__ == "__main__":
    sys.exit(main())
