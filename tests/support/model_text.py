"""A model as text, to show that a call has left it as it was."""

import io

from pyomo.core.staleflag import StaleFlagManager


def printed(model):
    """Staleness is one counter for all models, moved by any solve, so it is levelled first."""
    StaleFlagManager.mark_all_as_stale()
    stream = io.StringIO()
    model.pprint(ostream=stream)
    return f"{stream.getvalue()}{sorted(set(vars(model)) - {'_transformation_data'})}"
