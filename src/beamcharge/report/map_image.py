"""map.png. It is painted with Pillow because importing Matplotlib would take longer than planning a usual round."""

import io
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from beamcharge.arrays import Floats
from beamcharge.plans.plan import Plan, history_of
from beamcharge.report.drawing import Drawing, Layer, RouteDrawing, turned
from beamcharge.report.style import INK, battery_colour

# Pixels, before the picture is halved to smooth its edges.
_SIDE = 1800
_KEY_WIDTH = 1300
_KEY_HEIGHT = 90
_DOT = (4, 22)
_ARROW = np.array([[1.0, 0], [-0.8, 0.7], [-0.8, -0.7]])


def map_png(plan: Plan) -> bytes:
    """Return the floor, the routes and the batteries at the deadline."""
    canvas = _Canvas(Drawing.of(plan))
    for layer in canvas.drawing.layers:
        canvas.paint_layer(layer)
    canvas.paint_sensors(history_of(plan)[-1])
    for route in canvas.drawing.routes:
        canvas.paint_route(route)
    buffer = io.BytesIO()
    canvas.with_key().reduce(2).save(buffer, "PNG", compress_level=3)
    return buffer.getvalue()


class _Canvas:
    def __init__(self, drawing: Drawing) -> None:
        self.drawing = drawing
        self._scale = _SIDE / drawing.span.max()
        width, height = (drawing.span * self._scale).astype(int).tolist()
        self._image = Image.new("RGB", (width, height), drawing.background)
        self._pen = ImageDraw.Draw(self._image)
        self._radius = float(np.clip(drawing.dot_m * self._scale, *_DOT))

    def paint_layer(self, layer: Layer) -> None:
        mask = Image.new("1", self._image.size)
        pen = ImageDraw.Draw(mask)
        # The largest first, since a hole may hold smaller polygons.
        for rings in sorted(layer.polygons, key=lambda rings: -np.ptp(rings[0], axis=0).prod()):
            for number, ring in enumerate(rings):
                pen.polygon(self._pixels(ring), fill=0 if number else 1)
        self._image.paste(layer.colour, mask=mask)
        for ring in (ring for rings in layer.polygons for ring in rings) if layer.edge else ():
            self._pen.line(self._pixels(np.vstack([ring, ring[:1]])), fill=layer.edge, width=2)

    def paint_sensors(self, levels_pct: Floats) -> None:
        for xy, level_pct, runs_out in zip(self.drawing.sensors, levels_pct, self.drawing.runs_out):
            rim = round(self._radius / (4 if runs_out else 10))
            self._pen.circle(self._pixels(xy), self._radius, fill=battery_colour(level_pct), outline=INK, width=rim)

    def paint_route(self, route: RouteDrawing) -> None:
        size = max(self._radius / 3, 3)
        self._pen.line(self._pixels(route.track[:, 1:3]), fill=route.colour, width=int(np.clip(size / 2, 2, 3)))
        for *xy, heading_rad in route.arrows:
            self._pen.polygon(self._around(xy, turned(_ARROW, heading_rad) * 12), fill=route.colour)
        for *xy, heading_rad in route.stops:
            self._pen.circle(self._pixels(xy), size, fill=route.colour)
            if self.drawing.has_headings:
                nose = turned(np.array([[0, 0], [3.5 * size, 0]]), heading_rad)
                self._pen.line(self._around(xy, nose), fill=INK, width=3)
        self._pen.regular_polygon((*self._pixels(route.dock), 20), 4, fill=INK)

    def with_key(self) -> Image.Image:
        width, height = self._image.size
        whole = Image.new("RGB", (max(width, _KEY_WIDTH), height + _KEY_HEIGHT), "white")
        whole.paste(self._image)
        pen = ImageDraw.Draw(whole)
        y = height + _KEY_HEIGHT // 2
        bar_m = self.drawing.scale_bar_m
        for level in range(101):
            pen.rectangle((370 + 2 * level, y - 12, 372 + 2 * level, y + 12), fill=battery_colour(level))
        pen.regular_polygon((720, y, 16), 4, fill=INK)
        pen.line((950, y, 950 + bar_m * self._scale, y), fill=INK, width=4)
        font = ImageFont.load_default(28)
        labels = [(360, "battery at the deadline: 0", "rm"), (582, "100 %", "lm"), (742, "dock", "lm")]
        for x, text, anchor in [*labels, (940, f"{bar_m:g} m", "rm")]:
            pen.text((x, y), text, fill=INK, font=font, anchor=anchor)
        return whole

    def _pixels(self, points: Any) -> list[float]:
        return (self.drawing.placed(points) * self._scale).ravel().tolist()

    def _around(self, xy: Any, offsets: Floats) -> list[float]:
        return (np.array(self._pixels(xy)) + offsets * [1, -1]).ravel().tolist()
