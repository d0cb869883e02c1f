// Unpacks the page's data, which plots.py wrote.
"use strict";

const DATA = JSON.parse(document.getElementById("data").textContent);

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

// Gives each road its path, each piece of street its road, and each name its pieces.
async function openRoads(roads) {
  const [pieces, { at }] = [await unpack(roads.pieces, [1, roads.count]), DATA.shapes[roads.shape]];
  roads.ofPiece = [];
  roads.named = roads.names.map(() => []);
  roads.paths = Array.from(pieces, (count, road) => {
    const path = new Path2D();
    for (let n = 0, last = []; n < count; n++) {
      const i = 2 * (roads.ofPiece.push(road) - 1);
      if (at(i).some((km, axis) => km !== last[axis])) path.moveTo(...at(i));
      path.lineTo(...(last = at(i + 1)));
      roads.named[roads.name[road]].push([at(i), last]);
    }
    return path;
  });
}

const SHAPES_READY = Promise.all(DATA.shapes.map(openShape))
  .then(() => Promise.all(DATA.grids.filter((grid) => grid.roads).map((grid) => openRoads(grid.roads))));

const middleOf = ([[x0, y0], [x1, y1]]) => [(x0 + x1) / 2, (y0 + y1) / 2];
const apart = ([x0, y0], [x1, y1]) => Math.hypot(x1 - x0, y1 - y0);

// The item with the lowest score.
function least(items, score) {
  let [best, lowest] = [undefined, Infinity];
  for (const item of items) {
    const value = score(item);
    if (value < lowest) [best, lowest] = [item, value];
  }
  return best;
}

// The road nearest to a point, if one is within reach. All is in km.
function roadAt(roads, [x, y], reach) {
  const { at } = DATA.shapes[roads.shape];
  let [nearest, found] = [reach, undefined];
  roads.ofPiece.forEach((road, piece) => {
    const [[x0, y0], [x1, y1]] = [at(2 * piece), at(2 * piece + 1)];
    const along = ((x - x0) * (x1 - x0) + (y - y0) * (y1 - y0)) / ((x1 - x0) ** 2 + (y1 - y0) ** 2 || 1);
    const share = Math.max(0, Math.min(along, 1));
    const distance = Math.hypot(x0 + share * (x1 - x0) - x, y0 + share * (y1 - y0) - y);
    if (distance < nearest) [nearest, found] = [distance, road];
  });
  return found;
}
