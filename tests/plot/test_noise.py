import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxgames as jg

LINE = jg.Linearization([[2.0]])


def test_the_line_joins_the_settings_that_are_not_beaten():
    ax = jg.plot.rate_and_floor(jg.GDA, LINE, 3.0, step_size=[0.05, 0.25, 0.8, 1.5])
    assert len(ax.collections[0].get_offsets()) == 3
    rates = np.array([0.25, 0.05])
    wanted = -1 / np.log10(1 - 2 * rates), np.sqrt(3 * rates / (4 - 4 * rates))
    np.testing.assert_allclose(ax.lines[0].get_data(), wanted)
    plt.close(ax.figure)


def test_a_grid_is_needed():
    with pytest.raises(ValueError, match="settings to try"):
        jg.plot.rate_and_floor(jg.GDA, LINE, 3.0, step_size=0.1)
