// Draws the panels that drawing/panel.py describes, each on a canvas.
"use strict";

const FONT = { family: getComputedStyle(document.body).fontFamily, size: 13, color: "#1c2733" };
const PIXELS_PER_POINT = 1.6;
const SCALE_BAR_HEIGHT = 20;
const MOST_HEIGHT = 620;
// In pixels: how near the pointer must be to a street or a mark, and how far an arrow key moves it.
const REACH = 12;
const ARROWS = { ArrowLeft: [-16, 0], ArrowRight: [16, 0], ArrowUp: [0, -16], ArrowDown: [0, 16] };

// Tells whether a point is in a path.
const PROBE = new OffscreenCanvas(1, 1).getContext("2d");

const written = (value) => value.toLocaleString("en-GB", { maximumSignificantDigits: 4 }).replace("-", "−");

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

// Maps side by side, which zoom and pan together and give one reading, above one key.
// The reading is at the pointer, or else at the place that was last clicked, keyed to or found.
class MapRow {
  static count = 0;

  constructor(element, panels, { view = panels[0].view, pinned, found } = {}) {
    element.replaceChildren();
    Object.assign(this, { view, pinned, found, time: 0 });
    const hasNames = (panel) => DATA.grids[panel.grid].roads?.names.some(Boolean) || panel.landmarks.length || panel.overlays.some(({ kind, names }) => kind === "square" && names.length);
    if (panels.some(hasNames)) this.addSearch(element);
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

  addSearch(element) {
    const form = add(element, "form", { className: "find", role: "search" });
    const text = "Find a street or a place";
    const input = add(form, "input", { type: "search", placeholder: text, ariaLabel: text, autocomplete: "off" });
    const list = add(form, "datalist", { id: `places-${MapRow.count++}` });
    input.setAttribute("list", list.id);
    add(form, "button", { textContent: "Find" });
    const answer = add(form, "output");
    const search = () => matches((this.places ??= this.maps.flatMap((map) => placesOf(map.panel))), input.value);
    input.oninput = ({ inputType }) => {
      list.replaceChildren(...[...new Set(search().map(({ name }) => name))].map((name) => new Option(name)));
      // A suggestion was chosen, or the box was emptied.
      if (!input.value || !inputType || inputType === "insertReplacementText") form.requestSubmit();
    };
    form.onsubmit = (event) => {
      event.preventDefault();
      const [place] = search();
      answer.value = place || !input.value ? "" : "Nothing on this map has that name.";
      this.find(place);
    };
  }

  // Closes in on a place, and reads it.
  find(place) {
    Object.assign(this, { found: place, pinned: undefined, pointer: undefined });
    if (!place) return this.show();
    const [map] = this.maps;
    const at = place.pieces ? middleOf(fromTheMiddle(place.pieces)[0]) : place.at;
    const ends = place.pieces?.flat() ?? [at];
    const [low, high] = [1, -1].map((sign) => [0, 1].map((axis) => least(ends, (end) => sign * end[axis])[axis]));
    const km = place.km ?? Math.max(high[0] - low[0], high[1] - low[1]);
    const wholeScale = map.scale / DATA.zooms[this.view.zoom];
    const fits = DATA.zooms.findLastIndex((zoom) => 1.1 * zoom * wholeScale * Math.max(km, 1) < Math.min(map.width, map.height));
    this.pinned = { at, map: 0, place };
    return this.move(Math.max(fits, 0) - this.view.zoom, middleOf([low, high]));
  }

  async show(time = this.time) {
    this.time = time;
    await Promise.all(this.maps.map((map) => map.show()));
    this.read();
  }

  move(steps, centre) {
    this.view = { zoom: Math.max(0, Math.min(this.view.zoom + steps, DATA.zooms.length - 1)), centre };
    return this.show();
  }

  read() {
    const probe = this.pointer ?? this.pinned;
    const chosen = probe && Math.min(probe.map, this.maps.length - 1);
    const lines = probe && this.maps.every((map) => map.isDrawn) ? this.linesAt(probe, this.maps[chosen]) : [];
    this.maps.forEach((map, i) => map.mark(probe?.at, i === chosen ? lines : []));
  }

  // What is at a place, and its figure on each map.
  linesAt({ at, place }, map) {
    const isStreet = place?.pieces;
    const reach = (isStreet ? 1 : REACH) / map.scale;
    const [mark] = isStreet || place?.km ? [] : this.maps.map((each) => each.markAt(at, reach)).filter(Boolean);
    if (mark) return [mark.name, ...new Set(this.maps.flatMap((each) => each.spacesAt(at, reach, this.maps.length > 1)))];
    const { roads } = map.grid;
    const road = roads && !place?.km ? roadAt(roads, at, reach) : undefined;
    const street = isStreet ? place.name : road !== undefined && roads.names[roads.name[road]];
    const title = [street, place?.km ? place.name : map.areaAt(at)?.name].filter(Boolean).join(", ");
    const readings = this.maps.map((each) => each.valuesAt(at, each.grid === map.grid ? road : undefined));
    const labels = this.maps.map(({ panel, sides }) => (sides.length ? panel.series : panel.scale?.label));
    const isShared = (i) => readings[i].length > 1 || labels.filter((label) => label === labels[i]).length > 1;
    const figures = readings.flatMap((pairs, i) => [
      ...(pairs.length && isShared(i) && labels[i] !== labels[i - 1] ? [labels[i]] : []),
      ...pairs.map(([series, value]) => `${(!isShared(i) && labels[i]) || series}: ${written(value)}`),
    ]);
    return [title, ...figures].filter(Boolean);
  }
}

class CityMap {
  constructor(parent, panel, row) {
    Object.assign(this, { panel, row, grid: DATA.grids[panel.grid] });
    const figure = add(parent, "figure", { className: panel.widths ? "roads" : "" });
    add(figure, "figcaption", { textContent: panel.title });
    this.element = add(figure, "div", { className: "map" });
    this.element.map = this;
    this.canvas = add(this.element, "canvas", { role: "application", tabIndex: 0, ariaLabel: `Map: ${panel.title}. The arrow keys move a reading, and plus and minus zoom.` });
    this.cross = add(this.element, "i", { className: "cross", hidden: true });
    this.tip = add(this.element, "output", { hidden: true });
    const buttons = add(this.element, "div", { className: "zoom" });
    for (const [textContent, ariaLabel, steps] of [["−", "Zoom out", -1], ["+", "Zoom in", 1]]) {
      add(buttons, "button", { textContent, ariaLabel, onclick: () => row.move(steps, this.centre) });
    }
    if (panel.scale) this.addColourBar(figure, panel.scale);
    if (panel.widths) panel.roadWidths ??= unpack(panel.widths, [1, this.grid.roads.count]);
    panel.sides ??= Promise.all(Object.entries(panel.compared).map(async ([name, { step, images }]) => ({ name, step, levels: await unpack(images, [1, this.grid.roads.count]) })));
    if (panel.images) panel.levels ??= unpack(panel.images, panel.widths ? [panel.frames, this.grid.roads.count] : this.grid.shape);
    this.listen();
  }

  listen() {
    const { canvas, row } = this;
    const probe = (x, y) => ({ at: this.toKm(x, y), map: row.maps.indexOf(this) });
    const read = (state) => Object.assign(row, state).read();
    canvas.ondblclick = (event) => row.move(1, this.toKm(event.offsetX, event.offsetY));
    canvas.onpointerleave = () => read({ pointer: undefined });
    canvas.onpointerdown = (event) => { this.held = this.toKm(event.offsetX, event.offsetY); };
    canvas.onclick = (event) => read({ pinned: probe(event.offsetX, event.offsetY) });
    canvas.onpointermove = (event) => {
      if (!(event.buttons && row.view.zoom && this.held)) return read({ pointer: probe(event.offsetX, event.offsetY) });
      const now = this.toKm(event.offsetX, event.offsetY);
      row.move(0, this.centre.map((km, axis) => km + this.held[axis] - now[axis]));
    };
    canvas.onkeydown = (event) => {
      const [arrow, steps] = [ARROWS[event.key], { "+": 1, "=": 1, "-": -1 }[event.key]];
      if (event.key === "Escape") return row.find();
      if (!(arrow || steps) || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      row.pointer = undefined;
      const from = row.pinned?.at ?? this.centre;
      if (steps) return row.move(steps, from);
      const limits = [this.width, this.height];
      const [x, y] = this.toPixels(from).map((pixels, axis) => Math.max(0, Math.min(pixels + arrow[axis], limits[axis])));
      read({ pinned: probe(x, y) });
      if (Math.min(x, y, this.width - x, this.height - y) < 30) row.move(0, row.pinned.at);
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
    this.height = Math.round(Math.min(this.width * Math.max(0.3, Math.min(1.15, up / across)), this.element.closest("#answer") ? 0.6 * MOST_HEIGHT : MOST_HEIGHT));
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
    const [levels, widths, sides] = await Promise.all([this.panel.levels, this.panel.roadWidths, this.panel.sides, SHAPES_READY]);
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
    if (levels && !widths) inKm(() => this.drawField(context, levels));
    const draw = (...kinds) => this.panel.overlays.filter(({ kind }) => kinds.includes(kind)).forEach((overlay) => {
      const shape = DATA.shapes[overlay.shape];
      Object.assign(context, { fillStyle: overlay.colour, strokeStyle: overlay.colour, lineWidth: this.lineWidth(overlay.size) });
      if (overlay.kind === "area") inKm(() => context.fill(shape.path));
      else if (overlay.kind === "line") inKm(() => context.stroke(shape.path));
      else for (let i = 0; i < shape.count; i++) this.drawMark(context, overlay, i, ...this.toPixels(shape.at(i)));
    });
    draw("area");
    if (this.row.found) inKm(() => this.drawFound(context, this.row.found));
    draw("line");
    if (widths) inKm(() => this.drawRoads(context, levels, widths));
    draw("square", "star", "note");
    const view = [this.width, this.scale, this.centre].join();
    context.save();
    if (this.names?.view !== view) this.names = { view, placed: placeNames(this, context) };
    context.restore();
    drawNames(context, this.names.placed);
    Object.assign(this, { sides, isDrawn: true });
    const [km, text] = this.panel.scaleBars[this.row.view.zoom];
    const y = this.height + SCALE_BAR_HEIGHT / 2;
    context.clearRect(0, this.height, this.width, SCALE_BAR_HEIGHT);
    Object.assign(context, { fillStyle: FONT.color, textAlign: "left" });
    context.fillRect(4, y - 1.5, km * this.scale, 3);
    context.fillText(text, 10 + km * this.scale, y);
  }

  drawFound(context, { pieces, shape }) {
    const path = new Path2D(DATA.shapes[shape]?.path);
    for (const [start, end] of pieces ?? []) {
      path.moveTo(...start);
      path.lineTo(...end);
    }
    Object.assign(context, { strokeStyle: "#ffd633", lineWidth: this.lineWidth(3) + 6 / this.scale });
    context.stroke(path);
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

  // Puts the cross at a point in km, and a reading beside it.
  mark(at, lines) {
    const [x, y] = at && this.isDrawn ? this.toPixels(at) : [-1, -1];
    this.cross.hidden = Math.min(x, y, this.width - x, this.height - y) < 0;
    Object.assign(this.cross.style, { left: `${(100 * x) / this.width}%`, top: `${y}px` });
    const textContent = lines.join("\n");
    if (this.tip.textContent !== textContent) this.tip.textContent = textContent;
    this.tip.hidden = this.cross.hidden || !textContent;
    const left = Math.max(0, Math.min(x - this.tip.offsetWidth / 2, this.width - this.tip.offsetWidth));
    const top = y > 0.6 * this.height ? y - 18 - this.tip.offsetHeight : y + 18;
    Object.assign(this.tip.style, { left: `${left}px`, top: `${top}px` });
  }

  markAt(at, reach) {
    const near = (this.marks ??= marksOf(this.panel)).filter((mark) => apart(mark.at, at) < 0.6 * reach);
    return least(near, (mark) => apart(mark.at, at));
  }

  spacesAt(at, reach, isOneOfSeveral) {
    const { overlay: { spaces, taken } = {}, i } = this.markAt(at, reach) ?? {};
    if (!taken) return [];
    const [used, all] = [taken[this.row.time][i], spaces[i]].map((count) => Math.round(count).toLocaleString("en-GB"));
    const series = isOneOfSeveral && this.panel.series !== this.panel.title ? `${this.panel.series}: ` : "";
    return [`${series}${used} of ${all} spaces taken`];
  }

  areaAt(at, landmarks = this.panel.landmarks) {
    const isInside = ({ shape }) => PROBE.isPointInPath(DATA.shapes[shape].path, ...at);
    return landmarks.find((each) => each.kind !== "district" && isInside(each)) ?? landmarks.find(isInside);
  }

  // The place in a frame of the pixel at a point in km, unless water or a park hides the field.
  pixelAt([x, y]) {
    const { shape: [rows, columns], extent: [west, east, south, north] } = this.grid;
    const [column, row] = [(columns * (x - west)) / (east - west), (rows * (y - south)) / (north - south)].map(Math.floor);
    const isHidden = this.areaAt([x, y], this.panel.overlays.filter(({ kind }) => kind === "area"));
    return column >= 0 && column < columns && !isHidden ? row * columns + column : -1;
  }

  // The map's figures at a point or on a road, each with what it is called.
  valuesAt(at, road) {
    const { series, step, widths, landmarks } = this.panel;
    const area = this.areaAt(at, landmarks.filter(({ value }) => value !== null));
    if (area) return [[series, area.value]];
    const own = { name: this.sides.length ? "Change" : series, step, levels: this.frame };
    const place = widths ? road : this.pixelAt(at);
    return [...this.sides, own].filter(({ levels }) => (levels?.[place] ?? DATA.gap) !== DATA.gap).map((each) => [each.name, each.levels[place] * each.step]);
  }
}
