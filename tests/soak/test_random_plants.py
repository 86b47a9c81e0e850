"""`make soak` runs a thousand plants for each."""

import pytest

from tools.soak import plants


@pytest.mark.parametrize("name", plants.TRIALS)
def test_it_meets_the_targets_on_random_plants(name):
    figures = plants.figures_of(name, 50)
    assert list(figures.misses()) == [], figures
