import pandas as pd
import pytest

from densitystack.report.pages.page import Page
from densitystack.report.plots.figures import panels, styled

HOSTILE = r'<script>alert("x")</script> $\nonsense{ {{ 7 * 7 }} $'


@pytest.mark.slow
def test_users_text_stays_text():
    @styled
    def plot():
        figure, axes = panels(width=12)
        axes[0, 0].bar([HOSTILE, HOSTILE * 2], [1, 2])
        return figure

    page = Page(HOSTILE)
    page.heading(HOSTILE)
    page.table(pd.DataFrame({HOSTILE: [HOSTILE]}), HOSTILE)
    page.figure(plot(), HOSTILE)
    assert "<script" not in page.html()
    assert page.html().count("&lt;script&gt;") == page.html().count("{{ 7 * 7 }}") == 9
