"""An interactive view of a result, on Panel and Bokeh. It loads one plane at a time."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.colors import Colormap, to_hex

from .._diagnostics.flow import derivative
from .._diagnostics.levels import LOG_TAU, at_level, vertical_of
from .._diagnostics.one_plane import has_flow, load_plane, plane_label
from .._diagnostics.reductions import plane_r
from .._diagnostics.summary import percent
from .._errors import InputError, import_extra
from .._plots.drawing import (
    Background,
    arrow_grid,
    averaged_pixels,
    background_name,
    extent,
    input_image,
    key_speed,
    speed_of,
)
from .source import ResultLike, result_with_input

if TYPE_CHECKING:
    from panel.viewable import Viewable

LOOPBACK = "127.0.0.1"
_GAP_COLOUR = "#707070"


def _derived(name: str, plane: xr.Dataset, suffix: str) -> Background:
    flow = plane.assign(ux=plane[f"ux{suffix}"], uy=plane[f"uy{suffix}"])
    return Background(derivative(flow, name).to_numpy(), f"{name} (1/s)", signed=True)


def _of_input(name: str) -> tuple[str, Callable[..., Background]]:
    return name, lambda plane, suffix: input_image(plane, name)


def _uncertainty(plane: xr.Dataset, suffix: str) -> Background:
    return Background(plane["uncertainty"].to_numpy() / 1e3, "estimated error (km/s)")


# Each background, with the variable that it needs.
_BACKGROUNDS: dict[str, tuple[str, Callable[..., Background]]] = {
    "intensity": _of_input("intensity"),
    "vertical velocity": _of_input("uz"),
    "speed": ("ux", speed_of),
    "divergence": ("ux", partial(_derived, "divergence")),
    "vorticity": ("ux", partial(_derived, "vorticity")),
    "temperature": _of_input("temperature"),
    "vertical field": _of_input("bz"),
    "uncertainty": ("uncertainty", _uncertainty),
}


def view(result: ResultLike, atmosphere: xr.Dataset | None = None) -> Viewable:
    """A Panel object with sliders for snapshot and level. Display it in a notebook. Needs the `view` extra.

    The truth and the backgrounds come from `atmosphere`, or from the input files that the result names.
    """
    import_extra("panel", "view", "The viewer").extension(inline=True)
    return _layout(*result_with_input(result, atmosphere))


def serve(
    result: ResultLike, atmosphere: xr.Dataset | None, port: int, announce: Callable[[str], None]
) -> None:
    """Serve on loopback until interrupted."""
    panel = import_extra("panel", "view", "The viewer")
    build = partial(_layout, *result_with_input(result, atmosphere))
    build()  # any fault in the input shows here, not in the browser
    from bokeh.server.util import bind_sockets

    try:
        sockets, port = bind_sockets(LOOPBACK, port)  # the allowed origins must name the port
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot listen on port {port} ({error}). Choose another with --port.") from None
    for socket in sockets:
        socket.close()
    origins = [f"{host}:{port}" for host in (LOOPBACK, "localhost")]
    options = {"address": LOOPBACK, "port": port, "websocket_origin": origins, "title": "horvel"}
    server = panel.serve(lambda: build(), show=False, start=False, verbose=False, **options)
    server.start()
    announce(f"http://{LOOPBACK}:{port}/")
    server.io_loop.start()


def _layout(result: xr.Dataset, atmosphere: xr.Dataset | None) -> Any:
    import panel as pn

    load = lru_cache(maxsize=4)(partial(load_plane, result, atmosphere))
    vertical, labels = vertical_of(result), result["snapshot"].to_numpy().tolist()
    levels = sorted(vertical.values(result).tolist(), reverse=vertical is LOG_TAU)  # upward to the right
    start = labels[len(labels) // 2], float(vertical.values(at_level(result[[vertical.dim]], None))[0])
    first = load(*start)
    snapshot = pn.widgets.DiscreteSlider(
        label="Snapshot", options={str(n): n for n in labels}, value=start[0]
    )
    level = pn.widgets.DiscreteSlider(
        label=vertical.label, options={f"{value:g}": value for value in levels}, value=start[1]
    )
    choices = {name: needed for name, (needed, _) in _BACKGROUNDS.items() if needed in first}
    usual = next(name for name, needed in choices.items() if needed == (background_name(first) or "ux"))
    background = pn.widgets.Select(label="Background", options=list(choices), value=usual, width=180)
    caption = pn.pane.Str(css_classes=["caption"])
    maps = {"_true": _Map("True", first)} if "ux_true" in first else {}
    maps[""] = _Map("Reconstructed", first, maps.get("_true"))
    # A curve over the levels would solve every plane of a lazy result.
    curve = (
        _Curve(result)
        if "r" in result and ("complete" in result.attrs or result["r"].chunks is None)
        else None
    )

    keys: dict[float, float] = {}  # the arrows of a level keep their scale from one snapshot to the next

    def refresh(*events: Any) -> None:
        plane = load(snapshot.value, level.value)
        # An observation, or its truth, need not reach every level of the result.
        plane = plane.assign({name: first[name].variable * np.nan for name in first if name not in plane})
        images = {suffix: _BACKGROUNDS[background.value][1](plane, suffix) for suffix in maps}
        key = keys.setdefault(level.value, key_speed(plane)) if has_flow(plane).any() else key_speed(plane)
        for suffix, shown in maps.items():
            shown.update(plane, suffix, images[suffix], next(iter(images.values())).limits, key)
        caption.object = _caption(plane)
        if curve:
            curve.update(snapshot.value, level.value)
        pn.io.push_notebook(*panes)

    panes = [pn.pane.Bokeh(part.figure) for part in (*maps.values(), curve) if part is not None]
    for widget in (snapshot, level, background):
        widget.param.watch(refresh, "value")
    refresh()
    return pn.Column(
        pn.Row(snapshot, level, background), caption, pn.FlexBox(*panes), sizing_mode="stretch_width"
    )


def _caption(plane: xr.Dataset) -> str:
    if (missing := 1 - float(has_flow(plane).mean())) == 1:
        return f"{plane_label(plane)}: flagged or pending"
    notes = [f"r = {plane_r(plane):.3f}"] if "ux_true" in plane else []
    notes += [f"no flow in {percent(missing)} of the pixels (grey)"] if missing else []
    if (side := averaged_pixels(plane)) > 1:
        notes.append(f"arrows are means over {side} × {side} pixels")
    return ": ".join(filter(None, [plane_label(plane), "; ".join(notes)]))


class _Map:
    figure: Any

    def __init__(self, title: str, plane: xr.Dataset, linked: _Map | None = None) -> None:
        from bokeh import models, plotting

        left, right, bottom, top = extent(plane)
        self.title = title
        self.figure = plotting.figure(
            title=self.title,
            x_range=linked.figure.x_range if linked else (left, right),
            y_range=linked.figure.y_range if linked else (bottom, top),
            x_axis_label="x (Mm)",
            y_axis_label="y (Mm)",
            frame_width=round(420 * min((right - left) / (top - bottom), 1)),
            frame_height=round(420 * min((top - bottom) / (right - left), 1)),
            tools="pan,wheel_zoom,reset,save",
            toolbar_location="above",
            min_border_right=100,  # for the longest labels of the colour bar
        )
        self.figure.toolbar.logo = None
        self.colours = models.LinearColorMapper(palette=["white"], nan_color=_GAP_COLOUR)
        self.image, self.arrows = (
            models.ColumnDataSource({"image": []}),
            models.ColumnDataSource({"x": [], "y": []}),
        )
        size = {"dw": right - left, "dh": top - bottom}
        self.figure.image("image", x=left, y=bottom, source=self.image, color_mapper=self.colours, **size)
        self.gaps = models.ColumnDataSource({"image": []})
        veil = models.LinearColorMapper(palette=[_GAP_COLOUR], low=0, high=1, nan_color=(0, 0, 0, 0))
        self.figure.image("image", x=left, y=bottom, source=self.gaps, color_mapper=veil, alpha=0.7, **size)
        self.figure.line("x", "y", source=self.arrows, color="black", line_width=1.2)
        self.bar = models.ColorBar(color_mapper=self.colours, width=12)
        self.figure.add_layout(self.bar, "right")

    def update(
        self, plane: xr.Dataset, suffix: str, image: Background, limits: tuple[float, float], key: float
    ) -> None:
        self.image.data = {"image": [image.values.astype(np.float32)]}
        gaps = plane[f"ux{suffix}"].isnull().to_numpy()
        self.gaps.data = {"image": [np.where(gaps, 1, np.nan).astype(np.float32)] if gaps.any() else []}
        self.colours.update(low=limits[0], high=limits[1], palette=_palette(image.colours))
        self.bar.title = image.label
        x, y, ux, uy, length = arrow_grid(plane, key, suffix)
        self.figure.title.text = f"{self.title} ({key:g} km/s ≙ {key * length:.2g} Mm)"
        # One polyline in the complex plane: tail, tip, barb, tip, barb, gap.
        outline = np.array([-0.5, 0.5, 0.2 + 0.15j, 0.5, 0.2 - 0.15j, np.nan])
        points = ((x + 1j * y)[..., None] + length * (ux + 1j * uy)[..., None] * outline).ravel()
        self.arrows.data = {"x": points.real.copy(), "y": points.imag.copy()}


class _Curve:
    def __init__(self, result: xr.Dataset) -> None:
        from bokeh import models, plotting

        vertical = vertical_of(result)
        self.r = result["r"].compute().sortby(vertical.dim)
        self.figure = plotting.figure(
            title="Agreement with the truth", x_axis_label=vertical.label, y_axis_label="Pearson r", tools="",
            toolbar_location=None, frame_width=420, frame_height=220,
        )  # fmt: skip
        self.figure.x_range.flipped = vertical is LOG_TAU
        levels = vertical.values(self.r)
        self.source = models.ColumnDataSource({"level": levels, "r": np.zeros(levels.size)})
        self.figure.line(levels, self.r.mean("snapshot").to_numpy(), color="gray", legend_label="mean")
        self.figure.scatter("level", "r", source=self.source, legend_label="this snapshot")
        self.marker = models.Span(dimension="height", line_dash="dashed")
        self.figure.add_layout(self.marker)
        self.figure.legend.location = "bottom_left"

    def update(self, snapshot: int, level: float) -> None:
        self.source.data["r"] = self.r.sel(snapshot=snapshot).to_numpy()
        self.marker.location = level


def _palette(colours: Colormap) -> list[str]:
    return [to_hex(colour) for colour in colours(np.linspace(0, 1, 128))]
