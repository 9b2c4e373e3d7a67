import pytest

from tests.live.rig import Rig
from tests.live.sim import Sim


@pytest.fixture
def rig(tmp_path):
    made = Rig(tmp_path)
    yield made
    made.close()


@pytest.fixture
def simulate(tmp_path):
    made = []

    def make(*arguments, **options):
        made.append(Sim(tmp_path, *arguments, **options))
        return made[-1]

    yield make
    for sim in made:
        sim.campaign.close()
