import sys

import pytest

import pyomo_mom as mom
from pyomo_mom.modeling.plots.canvas import axes_or_new, plain


def test_a_missing_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(mom.MomError, match=r"pyomo-mom\[plot\]"):
        axes_or_new(None)


def test_a_name_is_not_read_as_mathtext():
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    assert axes_or_new(ax) is ax
    label = ax.set_xlabel(r"cost[$\nonsense{$]")
    with pytest.raises(ValueError, match="nonsense"):
        ax.figure.draw_without_rendering()
    plain(label)
    ax.figure.draw_without_rendering()
