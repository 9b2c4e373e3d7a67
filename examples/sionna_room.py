"""Ray-trace a room with inner walls in Sionna RT, and save its channel for `beamcharge simulate --channel`.

    pip install ".[sionna]"
    python examples/sionna_room.py room.npz

Without a GPU, Sionna RT needs an LLVM newer than 15. On Debian, install libllvm19 and point DRJIT_LIBLLVM_PATH at it.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from sionna import rt

FREQUENCY_HZ, NUM_ANTENNAS, SPACING_M, HEIGHT_M = 915e6, 8, 0.1, 0.5
WIDTH_M, DEPTH_M, CEILING_M = 10, 9, 3
INNER_WALLS = [((4, 0), (4, 6)), ((7, 4), (10, 4)), ((0, 7), (2, 7))]

# Sionna's ITU materials start at 1 GHz, so these are given directly: permittivity, conductivity (S/m), thickness (m).
MATERIALS = {"concrete": (5.24, 0.043, 0.2), "brick": (3.91, 0.023, 0.1)}


def upright(start, end):
    return [(*start, 0), (*end, 0), (*end, CEILING_M), (*start, CEILING_M)]


def write_scene(folder):
    corners = [(0, 0), (WIDTH_M, 0), (WIDTH_M, DEPTH_M), (0, DEPTH_M)]
    shell = [upright(a, b) for a, b in zip(corners, corners[1:] + corners[:1])]
    shell += [[(*corner, z) for corner in corners] for z in (0, CEILING_M)]
    xml = ""
    for name, faces in {"concrete": shell, "brick": [upright(*wall) for wall in INNER_WALLS]}.items():
        vertices = [f"v {x} {y} {z}" for face in faces for x, y, z in face]
        triangles = [f"f {4 * k + 1} {4 * k + n} {4 * k + n + 1}" for k in range(len(faces)) for n in (2, 3)]
        (folder / f"{name}.obj").write_text("\n".join(vertices + triangles) + "\n")
        keys = ("relative_permittivity", "conductivity", "thickness")
        values = "".join(f'<float name="{key}" value="{value}"/>' for key, value in zip(keys, MATERIALS[name]))
        xml += f'<bsdf type="radio-material" id="my-{name}">{values}</bsdf>'
        xml += f'<shape type="obj" id="{name}-walls"><string name="filename" value="{folder / name}.obj"/>'
        xml += f'<boolean name="face_normals" value="true"/><ref id="my-{name}" name="bsdf"/></shape>'
    (folder / "room.xml").write_text(f'<scene version="2.1.0">{xml}</scene>')
    return folder / "room.xml"


def trace(scene, stop, sensors):
    """Return h [sensor, element]. Each element is a transmitter of its own, so the near field is exact."""
    for n in range(NUM_ANTENNAS):
        scene.get(f"element{n}").position = [
            float(stop[0] + (n - (NUM_ANTENNAS - 1) / 2) * SPACING_M),
            float(stop[1]),
            HEIGHT_M,
        ]
    paths = rt.PathSolver()(scene, max_depth=3, samples_per_src=20_000, refraction=True, synthetic_array=False, seed=1)
    gains, _ = paths.cir(normalize_delays=False, out_type="numpy")
    return gains.sum(axis=(-1, -2)).reshape(len(sensors), NUM_ANTENNAS)


def main(target):
    stops = np.array([(x + 0.5, y + 0.5) for x in range(WIDTH_M) for y in range(DEPTH_M)])
    sensors = np.random.default_rng(0).uniform([0.2, 0.2, 0.3], [WIDTH_M - 0.2, DEPTH_M - 0.2, 1.5], (16, 3))
    with tempfile.TemporaryDirectory() as folder:
        scene = rt.load_scene(str(write_scene(Path(folder))))
    scene.frequency = FREQUENCY_HZ
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    for n in range(NUM_ANTENNAS):
        scene.add(rt.Transmitter(f"element{n}", position=[0, 0, 0]))
    for i, position in enumerate(sensors):
        scene.add(rt.Receiver(f"sensor{i}", position=position.tolist()))
    channel = []
    for number, stop in enumerate(stops):
        channel.append(trace(scene, stop, sensors))
        print(f"\rstop {number + 1} of {len(stops)}", end="", file=sys.stderr)
    np.savez_compressed(target, channel=np.array(channel, np.complex64), stops=stops, sensors=sensors)
    print(f"\nwrote {target}", file=sys.stderr)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "room.npz")
