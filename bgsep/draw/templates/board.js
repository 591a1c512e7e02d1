// The picture with its shapes: showing them, zooming, and what the pointer does.
// Shapes are kept in pixels of the picture, and only `view` knows where those lie on the screen.

const byId = (id) => document.getElementById(id);
const board = byId("board");
const view = { x: 0, y: 0, zoom: 1, isFitted: true };
// These three are in pixels of the screen.
const MARGIN = 18;
const LEAST_DRAG = 4;
const SNAP = 9;
const MOST_ZOOM = 40;

/** The press that is going on, with what to do when it is dragged or let go. */
let gesture = null;
/** The point of the picture that the pointer is over. */
let hover = null;
/** What each mark on the board stands for. */
const meanings = new WeakMap();

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const onScreen = ([x, y]) => [view.x + x * view.zoom, view.y + y * view.zoom];
const between = (one, other) => [(one[0] + other[0]) / 2, (one[1] + other[1]) / 2];
const isNear = (one, other) => distance(one, other) * view.zoom < SNAP;

function placeOf(event) {
  const box = board.getBoundingClientRect();
  return [event.clientX - box.left, event.clientY - box.top];
}

/** The nearest whole pixel, within the picture. So a line can be drawn to the very edge. */
function pointOf(event) {
  const [x, y] = placeOf(event);
  return [clamp(Math.round((x - view.x) / view.zoom), 0, WIDTH), clamp(Math.round((y - view.y) / view.zoom), 0, HEIGHT)];
}

function fittingZoom() {
  const { width, height } = board.getBoundingClientRect();
  return Math.max(Math.min((width - 2 * MARGIN) / WIDTH, (height - 2 * MARGIN) / HEIGHT), 0.01);
}

function fit() {
  const { width, height } = board.getBoundingClientRect();
  const zoom = fittingZoom();
  Object.assign(view, { zoom, x: (width - WIDTH * zoom) / 2, y: (height - HEIGHT * zoom) / 2, isFitted: true });
  showBoard();
}

function zoomBy(factor, [x, y] = [board.clientWidth / 2, board.clientHeight / 2]) {
  const zoom = Math.min(view.zoom * factor, MOST_ZOOM);
  if (zoom <= fittingZoom()) return fit();
  const growth = zoom / view.zoom;
  Object.assign(view, { zoom, x: x - (x - view.x) * growth, y: y - (y - view.y) * growth, isFitted: false });
  showBoard();
}

function mark(parent, tag, attributes, meaning) {
  const element = parent.appendChild(document.createElementNS(board.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (meaning) meanings.set(element, meaning);
  return element;
}

function showBoard() {
  byId("pictures").setAttribute("transform", `translate(${view.x} ${view.y}) scale(${view.zoom})`);
  board.classList.toggle("drawing", drawing.tool !== "move");
  byId("marks").replaceChildren();
  // The smaller lie on top, so that each can be picked.
  const areaOf = ({ kind, points }) => (KINDS[kind].isArea ? spanOf(points, 0) * spanOf(points, 1) : 0);
  for (const shape of [...drawing.shapes].sort((one, other) => areaOf(other) - areaOf(one))) showShape(shape);
  if (drawing.selected) showHandles(drawing.selected);
  const points = gesture?.outline ?? (drawing.draft.length ? [...drawing.draft, hover ?? drawing.draft.at(-1)] : null);
  if (points && drawing.tool !== "move") showShape({ kind: drawing.tool, points });
}

function boundsOf(points, axis) {
  return points.reduce(([low, high], point) => [Math.min(low, point[axis]), Math.max(high, point[axis])], [Infinity, -Infinity]);
}

function spanOf(points, axis) {
  const [low, high] = boundsOf(points, axis);
  return high - low;
}

function showShape(shape) {
  const { kind } = shape;
  const places = shape.points.map(onScreen);
  const group = mark(byId("marks"), "g", { class: `${kind} ${shape === drawing.selected ? "selected" : ""}` });
  for (const role of ["reach", "casing", "outline"]) {
    mark(group, KINDS[kind].isArea ? "polygon" : "polyline", { class: role, points: places.join(" ") }, { shape });
  }
  places.forEach(([cx, cy], corner) => mark(group, "circle", { class: "corner", cx, cy, r: 4 }, { shape, corner }));
  if (kind === "lines" && distance(...places)) showDirections(group, shape.points);
  const [x, y] = labelPlace(kind, places);
  const length = shape.length === undefined ? "" : `${shape.length.trim() || "?"} ${shape.unit}`;
  mark(group, "text", { x, y }, { shape }).textContent = shape.name ?? length;
}

/** A line's name lies near its upper or left end, clear of the arrows in its middle. */
function labelPlace(kind, places) {
  const [x, y] = [0, 1].map((axis) => places.reduce((sum, place) => sum + place[axis], 0) / places.length);
  if (KINDS[kind].isArea) return [x, y];
  if (kind === "scale") return [x, y - 14];
  const axis = spanOf(places, 0) >= spanOf(places, 1) ? 0 : 1;
  const end = places[places[0][axis] <= places[1][axis] ? 0 : 1];
  const [nearX, nearY] = between(end, between(end, [x, y]));
  return [nearX, nearY - (axis ? 0 : 14)];
}

function showDirections(group, points) {
  const [x, y] = onScreen(between(...points));
  for (const [name, [across, down]] of directionsOf(points)) {
    const at = (out, aside = 0) => [x + out * across - aside * down, y + out * down + aside * across];
    const d = `M${at(6)}L${at(26)}M${at(19, 5)}L${at(26)}L${at(19, -5)}`;
    for (const role of ["arrow casing", "arrow"]) mark(group, "path", { class: role, d });
    const [labelX, labelY] = at(37 + 10 * Math.abs(across));
    mark(group, "text", { class: "direction", x: labelX, y: labelY }).textContent = name;
  }
}

/** They lie above all shapes. Dragging the dot in the middle of a side makes a new corner. */
function showHandles(shape) {
  const group = mark(byId("marks"), "g", { class: `${shape.kind} selected` });
  const places = shape.points.map(onScreen);
  places.forEach((place, corner) => {
    const next = places[(corner + 1) % places.length];
    if (KINDS[shape.kind].isArea && distance(place, next) > 5 * SNAP) {
      const [cx, cy] = between(place, next);
      mark(group, "circle", { class: "middle", cx, cy, r: 4.5 }, { shape, corner: corner + 1, isNew: true });
    }
    mark(group, "circle", { class: "corner", cx: place[0], cy: place[1], r: 7 }, { shape, corner });
  });
}

function panning(event) {
  const [from, { x, y }] = [placeOf(event), view];
  return {
    drag(event) {
      const to = placeOf(event);
      Object.assign(view, { x: x + to[0] - from[0], y: y + to[1] - from[1], isFitted: false });
    },
  };
}

function movingCorner({ shape, corner, isNew }) {
  return {
    begin() {
      drawing.remember();
      if (isNew) shape.points.splice(corner, 0, hover);
    },
    drag: () => (shape.points[corner] = hover),
  };
}

function movingShape(shape) {
  const [from, points] = [hover, shape.points];
  return {
    begin: () => drawing.remember(),
    drag: () => (shape.points = shifted(points, [hover[0] - from[0], hover[1] - from[1]])),
  };
}

/** The points keep their form, and go no farther off the picture than they were. */
function shifted(points, shift) {
  const [across, down] = given.size.map((side, axis) => {
    const [low, high] = boundsOf(points, axis);
    return clamp(shift[axis], Math.min(-low, 0), Math.max(side - high, 0));
  });
  return points.map(([x, y]) => [x + across, y + down]);
}

/** A drag makes a whole rectangle or line, and a click makes one point. */
function sketching() {
  const [from, { isArea }] = [hover, KINDS[drawing.tool]];
  return {
    drag() {
      if (!drawing.draft.length) this.outline = isArea ? rectangle(from, hover) : [from, hover];
    },
    end() {
      // A hand that slips during a click has not meant to draw a speck.
      if (!this.outline || isNear(from, hover)) addPoint(drawing.draft.length ? hover : from);
      else if (!isArea || (from[0] !== hover[0] && from[1] !== hover[1])) complete(this.outline);
    },
  };
}

function addPoint(point) {
  const { draft, tool } = drawing;
  if (draft.length && isNear(point, draft.at(-1))) return closeDraft();
  if (draft.length > 2 && isNear(point, draft[0])) return closeDraft();
  draft.push(point);
  if (!KINDS[tool].isArea && draft.length === 2) complete(draft);
}

function closeDraft() {
  if (drawing.draft.length > 2) complete(drawing.draft);
}

function complete(points) {
  drawing.add(points);
  board.dispatchEvent(new Event("drawn"));
}

function removeCorner({ shape, corner, isNew }) {
  if (corner === undefined || isNew || shape.points.length <= 3) return;
  drawing.remember();
  shape.points.splice(corner, 1);
}

function gestureFor(event) {
  const meaning = meanings.get(event.target);
  if (event.button === 2 && meaning) return removeCorner(meaning);
  if (event.button !== 0 || event.shiftKey) return panning(event);
  if (drawing.tool !== "move") return sketching();
  drawing.selected = meaning?.shape ?? null;
  if (!meaning) return panning(event);
  return meaning.corner === undefined ? movingShape(meaning.shape) : movingCorner(meaning);
}

board.addEventListener("pointerdown", (event) => {
  if (!event.isPrimary) return;
  board.setPointerCapture(event.pointerId);
  board.focus({ preventScroll: true });
  hover = pointOf(event);
  gesture = { ...gestureFor(event), pressedAt: placeOf(event) };
  drawing.changed();
});

board.addEventListener("pointermove", (event) => {
  if (!event.isPrimary) return;
  hover = pointOf(event);
  if (gesture && !gesture.isDragged && distance(placeOf(event), gesture.pressedAt) >= LEAST_DRAG) {
    gesture.isDragged = true;
    gesture.begin?.();
  }
  if (gesture?.isDragged) gesture.drag?.(event);
  if (gesture || drawing.draft.length) showBoard();
  byId("place").textContent = `x ${hover[0]}, y ${hover[1]}`;
});

board.addEventListener("pointerup", (event) => {
  if (!event.isPrimary) return;
  const ended = gesture;
  gesture = null;
  ended?.end?.();
  drawing.changed();
});

board.addEventListener("pointercancel", () => {
  gesture = null;
  drawing.changed();
});

board.addEventListener("contextmenu", (event) => event.preventDefault());

board.addEventListener(
  "wheel",
  (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
    zoomBy(Math.exp(-clamp(pixels, -200, 200) / 400), placeOf(event));
  },
  { passive: false },
);

new ResizeObserver(() => view.isFitted && fit()).observe(board);
drawing.listeners.push(showBoard);
