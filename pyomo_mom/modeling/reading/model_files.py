"""The model that a Python file defines."""

import runpy
import sys
from pathlib import Path
from typing import Any

from pyomo.core import Model

from pyomo_mom.base.errors import ModelError


def load_model(path: Path, name: str | None = None, data: Path | None = None) -> Any:
    """Run the file, but not as `__main__`, and take its one model or else the one called `name`.

    That may also be a function that returns the model. An abstract one is built from `data`.
    """
    path.open("rb").close()
    sys.path.insert(0, folder := str(path.resolve().parent))
    try:
        model = _chosen(runpy.run_path(str(path)), name, path)
        if not model.is_constructed():
            return model.create_instance(data and str(data))
    except ModelError:
        raise
    except (Exception, SystemExit) as error:
        raise ModelError(
            f"Building the model of '{path}' fails with {type(error).__name__}: {error}"
        ) from error
    finally:
        sys.path.remove(folder)
    if data is not None:
        raise ModelError(f"The model of '{path}' is concrete, so it takes no data. Leave that out.")
    return model


def _chosen(names: dict[str, Any], name: str | None, path: Path) -> Any:
    if name is None:
        models = {id(value): key for key, value in names.items() if isinstance(value, Model)}
        if len(models) != 1:
            found = f"the models {', '.join(models.values())}" if models else "no model"
            raise ModelError(
                f"'{path}' has {found} at its top level. Name one model, or a function that "
                f"returns it, as in '{path}:build'."
            )
        (name,) = models.values()
    model = names.get(name)
    if callable(model) and not isinstance(model, Model):
        model = model()
    if not isinstance(model, Model):
        raise ModelError(f"'{path}' has no model, or function that returns one, called '{name}'.")
    return model
