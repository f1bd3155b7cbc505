import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest


def settings():
    return {
        key: value for key, value in mpl.rcParams.copy().items() if key != "backend"
    }


@pytest.fixture(autouse=True)
def leaves_matplotlib_as_it_was():
    before = settings()
    yield
    plt.close("all")
    assert settings() == before
