// Draws the panels that drawing/panel.py describes, each on a canvas.
"use strict";

const DATA = JSON.parse(document.getElementById("data").textContent);
const FONT = { family: getComputedStyle(document.body).fontFamily, size: 13, color: "#1c2733" };
const PIXELS_PER_POINT = 1.6;
const SCALE_BAR_HEIGHT = 20;
const MOST_HEIGHT = 620;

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

// Gives a shape its points, in km, and the path through them.
async function openShape(shape) {
  const { origin: [west, south], step, count } = shape;
  const levels = await unpack(shape.levels, [1, count]);
  shape.at = (i) => [west + step * levels[i], south + step * levels[count + i]];
  shape.path = new Path2D();
  for (let i = 0; i < count; i++) shape.path[levels[2 * count + i] ? "moveTo" : "lineTo"](...shape.at(i));
}

// Gives each road its path, and each piece of street its road.
async function openRoads(roads) {
  const [pieces, { at }] = [await unpack(roads.pieces, [1, roads.count]), DATA.shapes[roads.shape]];
  roads.ofPiece = [];
  roads.paths = Array.from(pieces, (count, road) => {
    const path = new Path2D();
    for (let n = 0, last = []; n < count; n++) {
      const i = 2 * (roads.ofPiece.push(road) - 1);
      if (at(i).some((km, axis) => km !== last[axis])) path.moveTo(...at(i));
      path.lineTo(...(last = at(i + 1)));
    }
    return path;
  });
}

const SHAPES_READY = Promise.all(DATA.shapes.map(openShape))
  .then(() => Promise.all(DATA.grids.filter((grid) => grid.roads).map((grid) => openRoads(grid.roads))));

function add(parent, tag, properties = {}, style = {}) {
  const element = Object.assign(parent.appendChild(document.createElement(tag)), properties);
  Object.assign(element.style, style);
  return element;
}

function star(context, x, y, radius) {
  for (let i = 0; i < 10; i++) {
    const [reach, angle] = [i % 2 ? 0.4 * radius : radius, (i * Math.PI) / 5];
    context.lineTo(x + reach * Math.sin(angle), y - reach * Math.cos(angle));
  }
  context.closePath();
}

// Maps side by side, which zoom and pan together above one key.
class MapRow {
  constructor(element, panels, view = panels[0].view) {
    element.replaceChildren();
    this.view = view;
    this.time = 0;
    this.maps = panels.map((panel) => new CityMap(element, panel, this));
    const key = add(element, "p", { className: "key" });
    const overlays = new Map(panels.flatMap((panel) => panel.overlays).map((each) => [each.label, each]));
    for (const [label, { kind, colour }] of overlays) {
      if (!label) continue;
      const entry = add(key, "span", { textContent: kind === "star" ? "☆" : "" });
      if (kind !== "star") add(entry, "i", { className: kind }, { background: colour });
      entry.append(` ${label}`);
    }
  }

  show(time = this.time) {
    this.time = time;
    return Promise.all(this.maps.map((map) => map.show()));
  }

  move(steps, centre) {
    this.view = { zoom: Math.max(0, Math.min(this.view.zoom + steps, DATA.zooms.length - 1)), centre };
    this.show();
  }
}

class CityMap {
  constructor(parent, panel, row) {
    Object.assign(this, { panel, row, grid: DATA.grids[panel.grid] });
    const figure = add(parent, "figure", { className: panel.widths ? "roads" : "" });
    add(figure, "figcaption", { textContent: panel.title });
    this.element = add(figure, "div", { className: "map" });
    this.element.map = this;
    this.canvas = add(this.element, "canvas", { role: "img", ariaLabel: panel.title });
    this.tip = add(this.element, "output", { hidden: true });
    const buttons = add(this.element, "div", { className: "zoom" });
    for (const [textContent, ariaLabel, steps] of [["−", "Zoom out", -1], ["+", "Zoom in", 1]]) {
      add(buttons, "button", { textContent, ariaLabel, onclick: () => row.move(steps, this.centre) });
    }
    if (panel.scale) this.addColourBar(figure, panel.scale);
    if (panel.widths) panel.roadWidths ??= unpack(panel.widths, [1, this.grid.roads.count]);
    if (panel.images) panel.levels ??= unpack(panel.images, panel.widths ? [panel.frames, this.grid.roads.count] : this.grid.shape);
    this.canvas.ondblclick = (event) => row.move(1, this.toKm(event.offsetX, event.offsetY));
    this.canvas.onpointerleave = (event) => { this.tip.hidden = event.pointerType !== "touch"; };
    this.canvas.onpointerdown = (event) => {
      this.held = this.toKm(event.offsetX, event.offsetY);
      this.point(event);
    };
    this.canvas.onpointermove = (event) => {
      if (!(event.buttons && row.view.zoom && this.held)) return this.point(event);
      const now = this.toKm(event.offsetX, event.offsetY);
      row.move(0, this.centre.map((km, axis) => km + this.held[axis] - now[axis]));
    };
  }

  addColourBar(figure, { label, colours, ticks }) {
    const stops = colours.filter((_, i) => i % 15 === 0).map((rgb) => `rgb(${rgb})`);
    const bar = add(figure, "div", { className: "colours" }, { background: `linear-gradient(to right, ${stops})` });
    for (const [share, textContent] of ticks) add(bar, "span", { textContent }, { left: `${100 * share}%` });
    add(figure, "div", { className: "quantity", textContent: label });
  }

  toPixels([x, y]) {
    return [this.width / 2 + this.scale * (x - this.centre[0]), this.height / 2 - this.scale * (y - this.centre[1])];
  }

  toKm(x, y) {
    return [this.centre[0] + (x - this.width / 2) / this.scale, this.centre[1] - (y - this.height / 2) / this.scale];
  }

  // Sets the size of the canvas, the pixels to a km, and the middle of what is shown.
  fit() {
    const { extent } = this.panel;
    const { zoom, centre } = this.row.view;
    const [across, up] = [extent[1] - extent[0], extent[3] - extent[2]];
    this.width = this.element.clientWidth;
    this.height = Math.round(Math.min(this.width * Math.max(0.3, Math.min(1.15, up / across)), MOST_HEIGHT));
    this.scale = DATA.zooms[zoom] * Math.min(this.width / across, this.height / up);
    this.centre = [this.width, this.height].map((pixels, axis) => {
      const [low, high] = extent.slice(2 * axis);
      const half = Math.min(pixels / this.scale, high - low) / 2;
      return Math.max(low + half, Math.min(centre?.[axis] ?? (low + high) / 2, high - half));
    });
    this.canvas.width = this.width * devicePixelRatio;
    this.canvas.height = (this.height + SCALE_BAR_HEIGHT) * devicePixelRatio;
    this.canvas.style.touchAction = zoom ? "none" : "auto";
  }

  async show() {
    const [levels, widths] = await Promise.all([this.panel.levels, this.panel.roadWidths, SHAPES_READY]);
    if (!this.element.isConnected) return;
    this.fit();
    const context = this.canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(context, { lineJoin: "round", lineCap: "round", textBaseline: "middle", font: `${FONT.size}px ${FONT.family}` });
    const inKm = (draw) => {
      context.save();
      context.transform(this.scale, 0, 0, -this.scale, ...this.toPixels([0, 0]));
      draw();
      context.restore();
    };
    if (levels) inKm(() => (widths ? this.drawRoads(context, levels, widths) : this.drawField(context, levels)));
    for (const overlay of this.panel.overlays) {
      const shape = DATA.shapes[overlay.shape];
      Object.assign(context, { fillStyle: overlay.colour, strokeStyle: overlay.colour, lineWidth: this.lineWidth(overlay.size) });
      if (overlay.kind === "area") inKm(() => context.fill(shape.path));
      else if (overlay.kind === "line") inKm(() => context.stroke(shape.path));
      else for (let i = 0; i < shape.count; i++) this.drawMark(context, overlay, i, ...this.toPixels(shape.at(i)));
    }
    const [km, text] = this.panel.scaleBars[this.row.view.zoom];
    const y = this.height + SCALE_BAR_HEIGHT / 2;
    context.clearRect(0, this.height, this.width, SCALE_BAR_HEIGHT);
    Object.assign(context, { fillStyle: FONT.color, textAlign: "left" });
    context.fillRect(4, y - 1.5, km * this.scale, 3);
    context.fillText(text, 10 + km * this.scale, y);
  }

  // From typographic points to km.
  lineWidth(points) {
    return (PIXELS_PER_POINT * points * 1.25 ** this.row.view.zoom) / this.scale;
  }

  // Keeps the levels of the present frame, which has so many.
  chooseFrame(levels, count) {
    const start = (this.row.time * count) % levels.length;
    this.frame = levels.subarray(start, start + count);
  }

  // The place in the colour bar of a level.
  shade(level) {
    const { step, scale: { low, high, colours } } = this.panel;
    return Math.round((colours.length - 1) * Math.max(0, Math.min((level * step - low) / (high - low), 1)));
  }

  // Roads of one width and colour are drawn at once, and the widest last.
  drawRoads(context, levels, widths) {
    this.chooseFrame(levels, widths.length);
    const paths = [];
    this.frame.forEach((level, road) => {
      const shade = level === DATA.gap ? 0 : 1 + this.shade(level);
      ((paths[widths[road]] ??= [])[shade] ??= new Path2D()).addPath(this.grid.roads.paths[road]);
    });
    paths.forEach((byShade, width) => byShade.forEach((path, shade) => {
      context.strokeStyle = shade ? `rgb(${this.panel.scale.colours[shade - 1]})` : DATA.gapColour;
      context.lineWidth = this.lineWidth(width * DATA.widthStep);
      context.stroke(path);
    }));
  }

  drawField(context, levels) {
    const { shape: [rows, columns], extent: [west, east, south, north], outline } = this.grid;
    this.chooseFrame(levels, rows * columns);
    const image = new ImageData(columns, rows);
    this.frame.forEach((level, i) => {
      if (level === DATA.gap) return;
      image.data.set(this.panel.scale.colours[this.shade(level)], 4 * i);
      image.data[4 * i + 3] = 255;
    });
    const picture = new OffscreenCanvas(columns, rows);
    picture.getContext("2d").putImageData(image, 0, 0);
    context.clip(DATA.shapes[outline].path);
    context.drawImage(picture, west, south, east - west, north - south);
  }

  drawMark(context, { kind, colour, size, names, spaces, taken }, i, x, y) {
    const full = taken && taken[this.row.time][i] >= DATA.full * spaces[i];
    const radius = (PIXELS_PER_POINT * size) / 2 + (kind === "square" ? this.row.view.zoom / 2 : 0);
    Object.assign(context, { fillStyle: full ? "black" : colour, strokeStyle: full ? "white" : "black", lineWidth: 1 });
    context.beginPath();
    if (kind === "star") star(context, x, y, radius);
    else if (kind === "square") context.rect(x - radius, y - radius, 2 * radius, 2 * radius);
    else {
      const half = Math.max(radius, context.measureText(names[i]).width / 2 + 3);
      context.roundRect(x - half, y - radius, 2 * half, 2 * radius, radius);
    }
    context.fill();
    context.stroke();
    Object.assign(context, { fillStyle: FONT.color, textAlign: "center" });
    if (kind === "note") context.fillText(names[i], x, y);
  }

  // Shows the name of the mark under the pointer, or else the field's value there.
  point({ offsetX: x, offsetY: y }) {
    const text = this.markAt(x, y) ?? this.readingAt(...this.toKm(x, y));
    Object.assign(this.tip, { hidden: !text, textContent: text });
    const left = Math.max(0, Math.min(x - this.tip.offsetWidth / 2, this.width - this.tip.offsetWidth));
    Object.assign(this.tip.style, { left: `${left}px`, top: `${y + 18}px` });
  }

  markAt(x, y) {
    const write = (count) => Math.round(count).toLocaleString("en-GB");
    let [nearest, text] = [7, null];
    for (const { shape, names, spaces, taken } of this.panel.overlays) {
      names.forEach((name, i) => {
        const [right, down] = this.toPixels(DATA.shapes[shape].at(i));
        if (Math.hypot(right - x, down - y) > nearest) return;
        nearest = Math.hypot(right - x, down - y);
        text = taken ? `${name}: ${write(taken[this.row.time][i])} of ${write(spaces[i])} spaces taken` : name;
      });
    }
    return text;
  }

  // The place in a frame of the pixel, or of the nearest road, at a point in km.
  pixelAt(x, y) {
    const { shape: [rows, columns], extent: [west, east, south, north] } = this.grid;
    const [column, row] = [(columns * (x - west)) / (east - west), (rows * (y - south)) / (north - south)].map(Math.floor);
    return column >= 0 && column < columns ? row * columns + column : -1;
  }

  roadAt(x, y) {
    const { at } = DATA.shapes[this.grid.roads.shape];
    let [nearest, found] = [7 / this.scale, -1];
    this.grid.roads.ofPiece?.forEach((road, piece) => {
      const [[x0, y0], [x1, y1]] = [at(2 * piece), at(2 * piece + 1)];
      const along = ((x - x0) * (x1 - x0) + (y - y0) * (y1 - y0)) / ((x1 - x0) ** 2 + (y1 - y0) ** 2 || 1);
      const share = Math.max(0, Math.min(along, 1));
      const distance = Math.hypot(x0 + share * (x1 - x0) - x, y0 + share * (y1 - y0) - y);
      if (distance < nearest) [nearest, found] = [distance, road];
    });
    return found;
  }

  readingAt(x, y) {
    const level = this.frame?.[this.panel.widths ? this.roadAt(x, y) : this.pixelAt(x, y)];
    if (level === undefined || level === DATA.gap) return "";
    const value = level * this.panel.step;
    const { label } = this.panel.scale;
    return `${label}${label && ": "}${value.toLocaleString("en-GB", { maximumSignificantDigits: 4 })}`;
  }
}
