import pytest

from tests.live.devices.test_contract import example
from tests.support import beamcharge


@pytest.mark.long
def test_the_examples_classes_drive_a_round(tmp_path):
    (tmp_path / "my_devices.py").write_text(example("my_devices.py"))
    (tmp_path / "s.csv").write_text("id,x,y\nprobe,1,1\n")
    (tmp_path / "s.toml").write_text("[charger]\ndock = [0, 0]\nspeed_m_s = 5\n[round]\ndeadline_s = 10\neffort = 0.1")
    devices = "--robot my_devices:Cart --transmitter my_devices:Relay"
    done = beamcharge(*f"run s.csv --site s.toml --campaign c.db --rounds 1 {devices}".split(), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "probe: " in done.stdout
