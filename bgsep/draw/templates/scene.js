// From a scene file to shapes and back, by the rules of scene_file.py.
// A shape has a `kind`, its `points` in pixels of the picture, and a `name`; or, as the scale, a `length` and a `unit`.

const [WIDTH, HEIGHT] = given.size;
const KINDS = {
  zones: { label: "Zone", noun: "zone", isArea: true },
  lines: { label: "Line", noun: "line", isArea: false },
  ignore: { label: "Ignore", noun: "ignored area", isArea: true },
  scale: { label: "Scale", noun: "scale", isArea: false },
};
const NAMED_KINDS = ["zones", "lines", "ignore"];
const FARTHEST = 1e6;
const ASPECT_TOLERANCE = 0.01;

const distance = (one, other) => Math.hypot(one[0] - other[0], one[1] - other[1]);
const rectangle = ([left, top], [right, bottom]) => [[left, top], [right, top], [right, bottom], [left, bottom]];
const isPair = (value) => Array.isArray(value) && value.length === 2 && value.every((each) => Number.isFinite(each));
const isText = (value) => typeof value === "string" && value.trim() !== "" && !/[\p{Cc}\p{Cs}]/u.test(value);

/** The names of the two ways across a line, as `Line.directions` has them, each with its unit vector. */
function directionsOf([[x, y], [otherX, otherY]]) {
  const [across, down] = [otherX - x, otherY - y];
  const isLevel = Math.abs(across) >= Math.abs(down);
  const step = Math.sign(isLevel ? across : -down) / Math.hypot(across, down);
  const [forth, back] = isLevel ? ["down", "up"] : ["right", "left"];
  return [[forth, [-down * step, across * step]], [back, [down * step, -across * step]]];
}

/** Why bgsep would refuse these shapes, or null. */
function problemOf(shapes) {
  const seen = new Set();
  for (const { kind, name, points, length, unit } of shapes) {
    const { noun, isArea } = KINDS[kind];
    if (kind === "scale") {
      if (points.length !== 2 || distance(...points) < 1) return "the scale needs two points that are a pixel or more apart";
      const isNumber = /^\s*(\d+\.?\d*|\.\d+)(e[+-]?\d+)?\s*$/i.test(length);
      if (!isNumber || !(length >= 1e-12 && length <= 1e12)) return "the scale needs its true length, as a number above 0 such as 40 or 2.5";
      if (!isText(unit)) return "the scale needs a unit, such as cm";
      continue;
    }
    if (!isText(name)) return `each ${noun} needs a name, with no control characters`;
    if (seen.has(`${kind} ${name}`)) return `two ${noun}s are named "${name}"; give each its own name`;
    seen.add(`${kind} ${name}`);
    if (isArea ? points.length < 3 : points.length !== 2 || !distance(...points)) {
      return `the ${noun} "${name}" needs two ${isArea ? "or more" : "different"} points, each an x and a y in pixels`;
    }
  }
  return null;
}

/** The shapes of a file, scaled to this picture; and the size that they were drawn at. Throws a `Fault`. */
function readScene(bytes) {
  const file = readToml(bytes);
  checkKeys(file, ["size", ...Object.keys(KINDS)], "a scene file");
  const shapes = [];
  for (const kind of Object.keys(KINDS).filter((kind) => file.has(kind))) {
    const table = file.get(kind);
    if (!(table instanceof Map)) throw new Fault(`${kind} must be a table, under [${kind}]`);
    if (isPair(table.get("size"))) throw new Fault(`size must stand at the top of the file, not under [${kind}]`);
    if (kind === "scale") {
      shapes.push(scaleOf(table));
      continue;
    }
    for (const [name, value] of table) {
      const points = pointsOf(value);
      shapes.push({ kind, name, points: KINDS[kind].isArea && points.length === 2 ? rectangle(...points) : points });
    }
  }
  const problem = shapes.length ? problemOf(shapes) : "it has no zone, line, ignored area or scale";
  if (problem) throw new Fault(problem);
  const size = file.get("size") ?? given.size;
  return { shapes: fitted(shapes, size), size };
}

function checkKeys(table, allowed, owner) {
  const unknown = [...table.keys()].find((key) => !allowed.includes(key));
  if (unknown === undefined) return;
  const pairsOf = (word) => [...`^${word}`].map((letter, index) => letter + (word[index] ?? "$"));
  const typed = pairsOf(unknown.toLowerCase().slice(0, 20));
  const likeness = (word) => pairsOf(word).filter((pair) => typed.includes(pair)).length / Math.max(word.length + 1, typed.length);
  const [closest] = [...allowed].sort((one, other) => likeness(other) - likeness(one));
  const hint = likeness(closest) >= 0.5 ? ` (did you mean ${closest}?)` : "";
  throw new Fault(`it has an unknown key ${unknown.slice(0, 60)}${hint}; ${owner} allows ${allowed.join(", ")}`);
}

function pointsOf(value) {
  const isPoint = (point) => isPair(point) && point.every((each) => Math.abs(each) <= FARTHEST);
  return Array.isArray(value) && value.every(isPoint) ? value : [];
}

function scaleOf(table) {
  checkKeys(table, ["points", "length", "unit"], "the scale");
  const length = typeof table.get("length") === "number" ? String(table.get("length")) : "";
  return { kind: "scale", points: pointsOf(table.get("points")), length, unit: table.get("unit") };
}

function fitted(shapes, size) {
  if (!isPair(size) || !size.every((side) => Number.isInteger(side) && side >= 1 && side <= FARTHEST)) {
    throw new Fault("size must be a width and a height in pixels, like [1280, 720]");
  }
  const [across, down] = [WIDTH / size[0], HEIGHT / size[1]];
  if (Math.abs(across - down) > ASPECT_TOLERANCE * Math.max(across, down)) {
    throw new Fault(`it was drawn on a ${size.join("x")} picture, and this ${WIDTH}x${HEIGHT} one has other proportions`);
  }
  return shapes.map((shape) => ({ ...shape, points: shape.points.map(([x, y]) => [x * across, y * down]) }));
}

function sceneText(shapes) {
  // Scaling leaves long tails of digits, far below a pixel.
  const listed = (points) => `[${points.map((point) => `[${point.map((each) => +each.toFixed(6)).join(", ")}]`).join(", ")}]`;
  const lines = [`size = [${WIDTH}, ${HEIGHT}]  # of the picture that the points were drawn on`];
  for (const kind of NAMED_KINDS) {
    const some = shapes.filter((shape) => shape.kind === kind);
    if (some.length) lines.push("", `[${kind}]`, ...some.map(({ name, points }) => `${tomlKey(name)} = ${listed(points)}`));
  }
  for (const { points, length, unit } of shapes.filter((shape) => shape.kind === "scale")) {
    lines.push("", "[scale]", `points = ${listed(points)}`, `length = ${Number(length)}`, `unit = ${tomlString(unit.trim())}`);
  }
  return lines.join("\n") + "\n";
}

function commandFor(shapes, file) {
  const outputs = given.outputs.filter(([, kinds]) => shapes.some((shape) => kinds.includes(shape.kind)));
  const flag = outputs.length ? ` --outputs ${outputs.map(([name]) => name).join(",")}` : "";
  return `${given.command} --scene ${shellWord(file)}${flag}`;
}

function shellWord(path) {
  if (given.isWindows) return /^[\w:\\/.-]+$/.test(path) ? path : `"${path}"`;
  // Within quotes, a shell would not take the tilde for the home folder.
  if (path.startsWith("~/")) return `~/${shellWord(path.slice(2))}`;
  return /^[\w/.-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`;
}
