"""map.png. It is painted with Pillow because importing Matplotlib would take longer than planning a usual round."""

import io
from typing import Any

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

from beamcharge.planning.plan import Plan, content_of, history_of
from beamcharge.report.drawing import Drawing
from beamcharge.report.style import BATTERY_COLOURS, COLOURS, FLOOR, INK, WALL, ZONE

_SIDE, _KEY_HEIGHT = 1800, 90  # pixels, before the picture is halved to smooth its edges


def map_png(plan: Plan) -> bytes:
    """Return the floor, the routes and the batteries at the deadline."""
    content, drawing = content_of(plan), Drawing.of(plan)
    scale = _SIDE / drawing.span.max()
    width, height = (drawing.span * scale).astype(int).tolist()
    image = Image.new("RGB", (max(width, 1300), height + _KEY_HEIGHT), "white")
    pen, radius = ImageDraw.Draw(image), max(drawing.dot_m * scale, 3)

    def pixels(points: Any) -> list[float]:
        return (drawing.placed(points) * scale).ravel().tolist()

    for polygons, colour, beneath in (
        (drawing.floors, FLOOR, "white"),
        (drawing.zones, ZONE, ZONE),
        (drawing.walls, WALL, FLOOR),
    ):
        for rings in sorted(polygons, key=lambda rings: -np.ptp(rings[0], axis=0).prod()):
            for number, ring in enumerate(rings):
                pen.polygon(pixels(ring), fill=beneath if number else colour, outline=None if colour == ZONE else WALL)
    for number, (charger, path) in enumerate(zip(content["chargers"], drawing.paths)):
        colour = COLOURS[number % len(COLOURS)]
        pen.line(pixels(path[:, 1:]), fill=colour, width=int(np.clip(radius / 5, 2, 4)))
        for stop in charger["stops"]:
            pen.circle(pixels([stop["x_m"], stop["y_m"]]), radius / 3, fill=colour)
        pen.regular_polygon((*pixels(charger["dock"]), 22), 4, fill=INK)
    for sensor, xy, level in zip(content["sensors"], drawing.sensors, history_of(plan)[-1]):
        rim = round(radius / (15 if sensor["empty_at_s"] is None or len(drawing.sensors) > 300 else 4))
        pen.circle(pixels(xy), radius, fill=_shade(level), outline=INK, width=rim)
    _paint_key(pen, height + _KEY_HEIGHT // 2, drawing.scale_bar_m, scale)
    image.reduce(2).save(buffer := io.BytesIO(), "PNG", compress_level=3)
    return buffer.getvalue()


def _shade(level_pct: float) -> tuple[int, ...]:
    colours = np.array([ImageColor.getrgb(colour) for colour in BATTERY_COLOURS])
    return tuple(round(np.interp(level_pct, np.linspace(0, 100, len(colours)), channel)) for channel in colours.T)


def _paint_key(pen: ImageDraw.ImageDraw, y: int, bar_m: float, scale: float) -> None:
    font = ImageFont.load_default(28)
    for level in range(101):
        pen.rectangle((370 + 2 * level, y - 12, 372 + 2 * level, y + 12), fill=_shade(level))
    pen.regular_polygon((720, y, 16), 4, fill=INK)
    pen.line((950, y, 950 + bar_m * scale, y), fill=INK, width=4)
    for x, text, anchor in (
        (360, "battery at the deadline: 0", "rm"),
        (582, "100 %", "lm"),
        (742, "dock", "lm"),
        (940, f"{bar_m:g} m", "rm"),
    ):
        pen.text((x, y), text, fill=INK, font=font, anchor=anchor)
