"""An interactive view of a result, on Panel and Bokeh. It loads one plane at a time."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr

from .._diagnostics.flow import derivative
from .._diagnostics.one_plane import at_height, load_plane, plane_label
from .._errors import InputError, import_extra
from .._kernels.statistics import agreement
from .._plots.drawing import KEY_SPEED, Background, arrow_grid, background_of, components, extent, speed_of
from .source import ResultLike, result_with_input

LOOPBACK = "127.0.0.1"


def _derived(name: str, plane: xr.Dataset, suffix: str) -> Background:
    flow = plane.assign(ux=plane[f"ux{suffix}"], uy=plane[f"uy{suffix}"])
    return Background(derivative(flow, name).to_numpy(), f"{name} (1/s)", signed=True)


def _stored(name: str, scale: float, label: str, signed: bool = False) -> Callable[..., Background]:
    return lambda plane, suffix: Background(scale * plane[name].to_numpy(), label, signed)


# Each background, with the variable that it needs.
_BACKGROUNDS: dict[str, tuple[str, Callable[..., Background]]] = {
    "vertical velocity": ("uz", lambda plane, suffix: background_of(plane)),
    "speed": ("ux", speed_of),
    "divergence": ("ux", partial(_derived, "divergence")),
    "vorticity": ("ux", partial(_derived, "vorticity")),
    "temperature": ("temperature", _stored("temperature", 1, "temperature (K)")),
    "vertical field": ("bz", _stored("bz", 1e4, "Bz (G)", signed=True)),
    "uncertainty": ("uncertainty", _stored("uncertainty", 1e-3, "estimated error (km/s)")),
}


def view(result: ResultLike, atmosphere: xr.Dataset | None = None) -> Any:
    """A Panel object with sliders for snapshot and height. Display it in a notebook. Needs the `view` extra.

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
    labels, heights = result["snapshot"].to_numpy().tolist(), (result["height"].to_numpy() / 1e3).tolist()
    start = labels[len(labels) // 2], float(at_height(result[["height"]], None)["height"]) / 1e3
    first = load(*start)
    snapshot = pn.widgets.DiscreteSlider(
        label="Snapshot", options={str(n): n for n in labels}, value=start[0]
    )
    height = pn.widgets.DiscreteSlider(
        label="Height (km)", options={f"{h:g}": h for h in heights}, value=start[1]
    )
    choices = [name for name, (needed, _) in _BACKGROUNDS.items() if needed in first]
    background = pn.widgets.Select(label="Background", options=choices, width=180)
    caption = pn.pane.Str(css_classes=["caption"])
    maps = {"_true": _Map("True", first)} if "ux_true" in first else {}
    maps[""] = _Map("Reconstructed", first, maps.get("_true"))
    # A curve over height would solve every plane of a lazy result.
    curve = (
        _Curve(result)
        if "r" in result and ("complete" in result.attrs or result["r"].chunks is None)
        else None
    )

    def refresh(*events: Any) -> None:
        plane = load(snapshot.value, height.value)
        images = {suffix: _BACKGROUNDS[background.value][1](plane, suffix) for suffix in maps}
        for suffix, shown in maps.items():
            shown.update(plane, suffix, images[suffix], next(iter(images.values())).limits)
        text = plane_label(plane)
        if not np.isfinite(plane["ux"]).any():
            text += ": flagged or pending"
        elif "_true" in maps:
            text += f": r = {agreement(components(plane), components(plane, '_true'))['r']:.3f}"
        caption.object = text
        if curve:
            curve.update(snapshot.value, height.value)
        pn.io.push_notebook(*panes)

    panes = [pn.pane.Bokeh(part.figure) for part in (*maps.values(), curve) if part is not None]
    for widget in (snapshot, height, background):
        widget.param.watch(refresh, "value")
    refresh()
    return pn.Column(
        pn.Row(snapshot, height, background), caption, pn.FlexBox(*panes), sizing_mode="stretch_width"
    )


class _Map:
    figure: Any

    def __init__(self, title: str, plane: xr.Dataset, linked: _Map | None = None) -> None:
        from bokeh import models, plotting

        left, right, bottom, top = extent(plane)
        self.figure = plotting.figure(
            title=f"{title} flow",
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
        self.colours = models.LinearColorMapper(palette=_palette("viridis"))
        self.image, self.arrows = (
            models.ColumnDataSource({"image": []}),
            models.ColumnDataSource({"x": [], "y": []}),
        )
        size = {"dw": right - left, "dh": top - bottom}
        self.figure.image("image", x=left, y=bottom, source=self.image, color_mapper=self.colours, **size)
        self.figure.line("x", "y", source=self.arrows, color="black", line_width=1.2)
        self.bar = models.ColorBar(color_mapper=self.colours, width=12)
        self.figure.add_layout(self.bar, "right")
        self.figure.title.text += (
            f" (an arrow of {KEY_SPEED:g} km/s is {KEY_SPEED * arrow_grid(plane)[-1]:.2g} Mm long)"
        )

    def update(self, plane: xr.Dataset, suffix: str, image: Background, limits: tuple[float, float]) -> None:
        self.image.data = {"image": [image.values.astype(np.float32)]}
        palette = _palette("coolwarm_r" if image.signed else "viridis")
        self.colours.update(low=limits[0], high=limits[1], palette=palette)
        self.bar.title = image.label
        x, y, ux, uy, length = arrow_grid(plane, suffix)
        # One polyline in the complex plane: tail, tip, barb, tip, barb, gap.
        outline = np.array([-0.5, 0.5, 0.2 + 0.15j, 0.5, 0.2 - 0.15j, np.nan])
        points = ((x + 1j * y)[..., None] + length * (ux + 1j * uy)[..., None] * outline).ravel()
        self.arrows.data = {"x": points.real.copy(), "y": points.imag.copy()}


class _Curve:
    def __init__(self, result: xr.Dataset) -> None:
        from bokeh import models, plotting

        self.r = result["r"].compute()
        self.figure = plotting.figure(
            title="Agreement with the truth", x_axis_label="Height (km)", y_axis_label="Pearson r", tools="",
            toolbar_location=None, frame_width=420, frame_height=220,
        )  # fmt: skip
        heights = self.r["height"].to_numpy() / 1e3
        self.source = models.ColumnDataSource({"height": heights, "r": np.zeros(heights.size)})
        self.figure.line(heights, self.r.mean("snapshot").to_numpy(), color="gray", legend_label="mean")
        self.figure.scatter("height", "r", source=self.source, legend_label="this snapshot")
        self.marker = models.Span(dimension="height", line_dash="dashed")
        self.figure.add_layout(self.marker)
        self.figure.legend.location = "bottom_left"

    def update(self, snapshot: int, height_km: float) -> None:
        self.source.data["r"] = self.r.sel(snapshot=snapshot).to_numpy()
        self.marker.location = height_km


def _palette(name: str) -> list[str]:
    return [mpl.colors.to_hex(colour) for colour in mpl.colormaps[name](np.linspace(0, 1, 128))]
