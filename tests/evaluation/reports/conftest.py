"""Models and reports that the tests of this folder share."""

import numpy as np
import pandas as pd
import pytest

import mfzoo
from mfzoo.data.dataset import Names
from mfzoo.evaluation import Report
from tests.runs import draw


@pytest.fixture(scope="session")
def awkward():
    """Return a report in which every name is markup of some kind, and the fifth accurate run is mistyped."""
    names = Names(
        ("<script>", "</script><img src=x onerror=alert(1)>", "<b>kind</b>"),
        ("<i>drag</i> &amp; $x$", "<!-- %{x} {{ 7 * 7 }}"),
        ('<a href="x">low</a>', "<u>high</u>"),
        categories={"<b>kind</b>": ("<s>steel</s>", "1")},
    )
    levels = []
    for x, y in draw((24, 18)):
        kind = np.arange(len(x)) % 2
        labels = np.array(names.categories["<b>kind</b>"])[kind]
        table = pd.DataFrame(dict(zip(names.inputs, [*x.T, labels], strict=True)))
        levels.append((table, np.c_[y + kind, -y]))
    levels[1][1][4, 0] += 4
    return Report(mfzoo.fit(mfzoo.Dataset(levels, names), "ar1", samples=2), q=1)
