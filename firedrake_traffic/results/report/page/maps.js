// One map: an image of a field, with the outline, the places and a scale bar drawn over it.
"use strict";

const DATA = JSON.parse(document.getElementById("data").textContent);
const FONT = { family: getComputedStyle(document.body).fontFamily, size: 13, color: "#1c2733" };
const CONFIG = { displayModeBar: false };
const COLOUR_BAR_HEIGHT = 64;
const FULL = 0.95;

// Undoes plots.pack.
async function unpack(text, [rows, columns]) {
  const packed = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const levels = new Int16Array(bytes.length / 2);
  for (let line = 0; line < levels.length / columns; line++) {
    let sum = 0;
    for (let i = line * columns; i < (line + 1) * columns; i++) {
      sum += bytes[i] + 256 * bytes[levels.length + i] - 128;
      levels[i] = sum + (line % rows ? levels[i - columns] : 0);
    }
  }
  return levels;
}

function path(points, style) {
  const [x, y] = [0, 1].map((axis) => points.map((point) => (point ? point[axis] : null)));
  return { type: "scatter", mode: "lines", hoverinfo: "skip", x, y, ...style };
}

// Rings joined through one point make one polygon, in which those that run clockwise are holes.
function filled(rings, fillcolor) {
  const points = rings.flatMap((ring) => [...ring, ring[0], rings[0][0]]);
  return path(points, { fill: "toself", fillcolor, line: { width: 0, simplify: false } });
}

function outlineTraces({ extent, spacing, limits, obstacles }) {
  const [west, east, south, north] = extent.map((edge, i) => edge + (i % 2 ? 2 : -2) * spacing);
  const frame = [[west, south], [east, south], [east, north], [west, north]];
  const reversed = (rings) => rings.map((ring) => [...ring].reverse());
  const edges = [...limits, ...obstacles].flatMap((ring) => [...ring, ring[0], null]);
  return [
    filled([frame, ...reversed(limits)], "white"),
    filled(reversed(obstacles), DATA.colours.obstacle),
    path(edges, { line: { width: 1, color: DATA.colours.outline } }),
  ];
}

function arrowTraces(arrows) {
  const points = arrows.flatMap(([x, y, dx, dy]) => {
    const at = (along, across) => [x + along * dx - across * dy, y + along * dy + across * dx];
    return [at(-0.5, 0), at(0.5, 0), null, at(0.2, 0.2), at(0.5, 0), at(0.2, -0.2), null];
  });
  return [[2.5, "black"], [1, "white"]].map(([width, color]) => path(points, { line: { width, color } }));
}

function markers(places, text, marker, edge = "black") {
  return path(places.map((place) => place.at), {
    mode: "markers",
    hoverinfo: "text",
    text,
    marker: { color: "white", line: { width: 1, color: edge }, ...marker },
  });
}

function carParkTrace(parks, time, small) {
  const write = (count) => count.toLocaleString("en-GB");
  const text = parks.map((p) => `${p.name}<br>${write(p.taken[time])} of ${write(p.spaces)} spaces taken`);
  const full = parks.map((park) => park.taken[time] >= FULL * park.spaces);
  const color = full.map((isFull) => (isFull ? "black" : "white"));
  const edge = full.map((isFull) => (isFull ? "white" : "black"));
  return markers(parks, text, { symbol: "square", size: small ? 5 : 8, color }, edge);
}

// The bar lies on a white strip below the map.
function scaleBar(west, south, strip, [km, text]) {
  const [x, y] = [west + strip / 2, south - strip / 2];
  const white = { fillcolor: "white", line: { width: 2, color: "white" } };
  return {
    shapes: [
      { type: "rect", xref: "paper", x0: 0, x1: 1, y0: south - strip, y1: south, ...white },
      { type: "line", x0: x, x1: x + km, y0: y, y1: y, line: { width: 3, color: FONT.color } },
    ],
    annotations: [{ x: x + km, y, text, showarrow: false, xanchor: "left", xshift: 4 }],
  };
}

class CityMap {
  constructor(parent, panel) {
    this.panel = panel;
    this.grid = DATA.grids[panel.grid];
    const figure = parent.appendChild(document.createElement("figure"));
    figure.appendChild(document.createElement("figcaption")).textContent = panel.title;
    this.element = figure.appendChild(document.createElement("div"));
    this.element.className = "map";
    this.outline = [...outlineTraces(this.grid), ...arrowTraces(panel.arrows)];
    panel.levels ??= unpack(panel.images, this.grid.shape);
  }

  async show(time = 0, zoom = 0) {
    const { frameAt, carParks, places, notes } = this.panel;
    const levels = await this.panel.levels;
    if (!this.element.isConnected) return;
    const traces = [
      this.image(levels, frameAt ? frameAt[time] : 0),
      ...this.outline,
      carParkTrace(carParks, time, carParks.length > 20 && !zoom),
      markers(places, places.map((place) => place.name), { symbol: "star", size: 13 }),
      { ...markers(notes, notes.map((note) => note.name), { size: 16 }), mode: "markers+text" },
    ];
    await Plotly.react(this.element, traces, this.layout(zoom), CONFIG);
  }

  image(levels, frame) {
    const { label, step, limits, colours } = this.panel;
    const { shape: [rows, columns], extent, spacing } = this.grid;
    const z = Array.from({ length: rows }, (_, row) => {
      const start = (frame * rows + row) * columns;
      const line = levels.subarray(start, start + columns);
      return Array.from(line, (level) => (level === DATA.gap ? null : level * step));
    });
    const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
    const format = decimals > 6 ? ".3~g" : `,.${decimals}f`;
    return {
      type: "heatmap", z, zsmooth: "fast", zmin: limits[0], zmax: limits[1],
      x0: extent[0] + spacing / 2, dx: spacing, y0: extent[2] + spacing / 2, dy: spacing,
      colorscale: colours.map((colour, i) => [i / (colours.length - 1), colour]),
      hoverongaps: false,
      hovertemplate: `${label.replaceAll("%{", "% {")}${label && ": "}<b>%{z:${format}}</b><extra></extra>`,
      colorbar: {
        orientation: "h", y: 0, yanchor: "top", ypad: 4, len: 0.8, thickness: 10, outlinewidth: 0,
        title: { text: label, side: "bottom", font: FONT }, tickformat: ",~g", tickangle: 0, nticks: 6,
      },
    };
  }

  // The west, east, south and north edges of what is shown.
  window(zoom) {
    const { extent } = this.grid;
    return [0, 1].flatMap((axis) => {
      const [low, high] = extent.slice(2 * axis);
      const size = (high - low) / DATA.zooms[zoom];
      const middle = this.panel.places[0]?.at[axis] ?? (low + high) / 2;
      const start = Math.max(low, Math.min(middle - size / 2, high - size));
      return [start, start + size];
    });
  }

  layout(zoom) {
    const [west, east, south, north] = this.window(zoom);
    const strip = 0.06 * Math.max(east - west, north - south);
    const aspect = Math.min(1.15, (north - south + strip) / (east - west));
    const width = this.element.clientWidth;
    const axis = { visible: false, fixedrange: true, constrain: "domain" };
    return {
      width, height: Math.round(aspect * width) + COLOUR_BAR_HEIGHT,
      font: FONT, showlegend: false, dragmode: false, hoverdistance: 6, hoverlabel: { bgcolor: "white" },
      margin: { l: 0, r: 0, t: 0, b: COLOUR_BAR_HEIGHT, autoexpand: false },
      xaxis: { ...axis, range: [west, east] },
      yaxis: { ...axis, range: [south - strip, north], scaleanchor: "x" },
      ...scaleBar(west, south, strip, this.grid.scaleBars[zoom]),
    };
  }
}
