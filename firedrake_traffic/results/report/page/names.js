// Writes names on a map where they have room, and finds places by name.
"use strict";

const NAME_STYLES = {
  district: ["600 12px", "#5c3575"],
  water: ["italic 12px", "#1d5a88"],
  unbuilt: ["italic 11px", "#46603a"],
  mark: ["600 11px", "#1c2733"],
  street: ["11px", "#2b3642"],
};
const SQUARE_PIXELS_PER_NAME = 11000;
// The pixels across an area that is worth its name.
const SMALLEST_NAMED = { district: 20, water: 14, unbuilt: 50 };
const NAMES_TRIED = 400;
const MOST_SUGGESTIONS = 12;

// The car parks and destinations of a panel.
function marksOf(panel) {
  return panel.overlays.filter(({ kind }) => kind === "square" || kind === "star").flatMap((overlay) =>
    overlay.names.map((name, i) => ({ name, at: DATA.shapes[overlay.shape].at(i), overlay, i })));
}

// The pieces of a street in the order of their distance from its middle.
function fromTheMiddle(pieces) {
  const middles = pieces.map(middleOf);
  const mean = [0, 1].map((axis) => middles.reduce((sum, each) => sum + each[axis], 0) / middles.length);
  return pieces.toSorted((a, b) => apart(middleOf(a), mean) - apart(middleOf(b), mean));
}

// The names to write on a map as it is now shown, none over another or over a mark.
function placeNames(map, context) {
  const [placed, taken] = [[], new Set()];
  const isShown = ([x, y]) => x > 4 && y > 8 && x < map.width - 4 && y < map.height - 8;
  const cell = ([x, y]) => `${Math.round(x / 7)} ${Math.round(y / 7)}`;
  const take = ([x, y]) => [-7, 0, 7].forEach((right) => [-7, 0, 7].forEach((down) => taken.add(cell([x + right, y + down]))));
  function widthOf(text, kind) {
    context.font = `${NAME_STYLES[kind][0]} ${FONT.family}`;
    return context.measureText(text).width;
  }
  function write(text, kind, [x, y], angle = 0) {
    const half = widthOf(text, kind) / 2 + 3;
    const line = Array.from({ length: Math.ceil(half / 2) + 1 }, (_, i) => 4 * i - half).map((along) => [x + along * Math.cos(angle), y + along * Math.sin(angle)]);
    if (line.some((point) => !isShown(point) || taken.has(cell(point)))) return false;
    line.forEach(take);
    return placed.push({ text, kind, x, y, angle });
  }
  const writeNear = (text, kind, at, offsets) => offsets.some((down) => write(text, kind, map.toPixels(at).map((pixels, axis) => pixels + axis * down)));

  const most = (map.width * map.height) / SQUARE_PIXELS_PER_NAME;
  const marks = marksOf(map.panel).filter(({ at }) => isShown(map.toPixels(at)));
  for (const { shape, kind, names } of map.panel.overlays) {
    if (kind === "note") names.forEach((_, i) => take(map.toPixels(DATA.shapes[shape].at(i))));
  }
  if (marks.length < 2 * most) marks.forEach(({ at }) => take(map.toPixels(at)));
  const areas = map.panel.landmarks.filter(({ isWritten, kind, size }) => isWritten && size * map.scale > SMALLEST_NAMED[kind]);
  for (const { name, kind, at } of areas.toSorted((a, b) => b.size - a.size)) {
    if (placed.length < 0.6 * most) writeNear(name, kind, at, [0, -18, 18, 32, -32]);
  }
  if (marks.length < most / 2) marks.forEach(({ name, at }) => writeNear(name, "mark", at, [-16, 16]));

  // Along a stretch that is long and straight enough, and just beside it, so as not to hide it.
  const { names = [], named } = map.grid.roads ?? {};
  for (let n = 0, tried = 0; n < names.length && placed.length < most && tried < NAMES_TRIED; n++) {
    const pieces = names[n] ? named[n].map((ends) => ends.map((at) => map.toPixels(at))).filter((ends) => isShown(middleOf(ends))) : [];
    if (!pieces.length) continue;
    tried++;
    const half = widthOf(names[n], "street") / 2;
    fromTheMiddle(pieces).slice(0, 30).some((piece) => {
      const middle = middleOf(piece);
      const points = pieces.filter((ends) => apart(middleOf(ends), middle) < half).flat();
      const start = least(points, (point) => -apart(point, middle));
      const end = least(points, (point) => -apart(point, start));
      const angle = Math.atan((end[1] - start[1]) / (end[0] - start[0]));
      const beside = [middle[0] + 9 * Math.sin(angle), middle[1] - 9 * Math.cos(angle)];
      return apart(start, end) > 1.3 * half && write(names[n], "street", beside, angle);
    });
  }
  return placed;
}

function drawNames(context, placed) {
  for (const { text, kind, x, y, angle } of placed) {
    const [font, fillStyle] = NAME_STYLES[kind];
    context.save();
    context.translate(x, y);
    context.rotate(angle);
    Object.assign(context, { font: `${font} ${FONT.family}`, fillStyle, strokeStyle: "#ffffffe0", lineWidth: 3, textAlign: "center" });
    context.strokeText(text, 0, 0);
    context.fillText(text, 0, 0);
    context.restore();
  }
}

// Without capitals and accents, as people type.
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().replaceAll("ß", "ss").trim();

// All that a panel names: its streets, with their pieces, its areas and its marks.
function placesOf(panel) {
  const { names = [], named } = DATA.grids[panel.grid].roads ?? {};
  const places = [...names.map((name, n) => ({ name, pieces: named[n] })), ...panel.landmarks, ...marksOf(panel)];
  return places.filter(({ name }) => name).map((place) => ({ ...place, key: folded(place.name) }));
}

// The places whose names have every word that was typed, the best match first.
// Failing that, those whose own words begin the typed ones: "High St" for "High Street".
function matches(places, typed) {
  const wanted = folded(typed);
  const wordsOf = (text) => text.split(/[\s.,-]+/).filter(Boolean);
  const words = wordsOf(wanted);
  if (!words.length) return [];
  const rank = ({ name, key }) => (name === typed ? 0 : key === wanted ? 1 : key.startsWith(wanted) ? 2 : 3);
  const whole = places.filter(({ key }) => words.every((word) => key.includes(word))).sort((a, b) => rank(a) - rank(b));
  const isShortFor = ({ key }) => wordsOf(key)[0] === words[0] && wordsOf(key).every((own) => words.some((word) => word.startsWith(own)));
  return (whole.length ? whole : places.filter(isShortFor).sort((a, b) => b.key.length - a.key.length)).slice(0, MOST_SUGGESTIONS);
}
