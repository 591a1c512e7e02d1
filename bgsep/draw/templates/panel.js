// All around the picture: the tools, the list of shapes, the keys, and opening and saving.

const TOOL_KEYS = { m: "move", z: "zones", l: "lines", i: "ignore", s: "scale" };
const ARROW_KEYS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const toolButtons = document.querySelectorAll("[data-tool]");

/** The row of each shape in the list. */
let rows = new Map();
/** The text that the user has in a file, and how often this page has saved one. */
let keptText = sceneText(drawing.shapes);
let saves = 0;

const fileName = () => byId("file").value.trim() || given.file;
const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

function hint() {
  const { tool, draft, selected, shapes } = drawing;
  if (tool === "move") {
    if (!shapes.length) return "Choose Zone, Line, Ignore or Scale above, and draw on the picture.";
    if (!selected) return "Choose a tool to draw more, or click a shape to change it. Scroll to zoom, and drag the picture to pan.";
    if (!KINDS[selected.kind].isArea) return "Drag it, or one of its ends. The cross in the list deletes it.";
    return "Drag it or a corner. Drag the dot on a side to add a corner, and right-click a corner to remove it.";
  }
  if (KINDS[tool].isArea) {
    if (draft.length > 2) return "Click more corners. To finish, click the first one, double-click, or press Enter. Esc cancels.";
    return draft.length ? "Click the next corner. Esc cancels." : `Drag a rectangle, or click the corners of the ${KINDS[tool].noun} one by one.`;
  }
  if (draft.length) return "Click the other end. Esc cancels.";
  if (tool === "lines") return "Drag a line across the whole path, or click its two ends. Nothing counts beyond its ends.";
  return "Drag along something whose true length you know, at the same distance from the camera as what moves.";
}

function child(parent, tag, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function newRow(shape) {
  const { label, noun } = KINDS[shape.kind];
  const row = Object.assign(document.createElement("li"), { className: shape.kind });
  child(row, "span", { className: "kind", textContent: label });
  for (const field of shape.kind === "scale" ? ["length", "unit"] : ["name"]) {
    const placeholder = field === "unit" ? "unit, like cm" : field;
    const input = child(row, "input", { name: field, value: shape[field], placeholder, spellcheck: false });
    input.setAttribute("aria-label", `The ${noun}'s ${field}`);
    let isRemembered = false;
    input.addEventListener("focus", () => {
      isRemembered = false;
      drawing.selected = shape;
      drawing.choose("move");
    });
    input.addEventListener("input", () => {
      if (!isRemembered) drawing.remember();
      isRemembered = true;
      shape[field] = input.value;
      drawing.changed();
    });
    input.addEventListener("keydown", (event) => {
      if (event.isComposing || !["Enter", "Escape"].includes(event.key)) return;
      (field === "length" && event.key === "Enter" ? input.nextSibling : board).focus({ preventScroll: true });
    });
  }
  const remove = child(row, "button", { textContent: "\u00d7", title: `Delete this ${noun}`, onclick: () => drawing.remove(shape) });
  remove.setAttribute("aria-label", remove.title);
  return row;
}

function showList() {
  const { shapes, selected } = drawing;
  // Rows are made anew only when shapes come or go, or a field would lose the cursor as one types.
  if (rows.size !== shapes.length || shapes.some((shape) => !rows.has(shape))) {
    rows = new Map(shapes.map((shape) => [shape, newRow(shape)]));
    byId("shapes").replaceChildren(...rows.values());
  }
  for (const [shape, row] of rows) row.classList.toggle("selected", shape === selected);
  byId("legend").hidden = shapes.length > 0;
}

function showPanel() {
  const { shapes } = drawing;
  const [problem, text] = [problemOf(shapes), sceneText(shapes)];
  for (const button of toolButtons) button.setAttribute("aria-pressed", button.dataset.tool === drawing.tool);
  byId("hint").textContent = hint();
  byId("undo").disabled = !drawing.past.length && !drawing.draft.length;
  byId("redo").disabled = !drawing.future.length;
  showList();
  const obstacle = drawing.draft.length ? "finish the shape that you are drawing, or press Esc" : problem;
  Object.assign(byId("problem"), { hidden: !obstacle, textContent: obstacle ? sentence(obstacle) : "" });
  byId("save").disabled = Boolean(obstacle) || !shapes.length;
  byId("text").textContent = problem ? "" : text;
  byId("saved").textContent = shapes.length && text !== keptText ? "There are unsaved changes." : savedNote();
  showCommand(commandFor(shapes, fileName()));
  byId("copy").textContent = "Copy";
}

/** A flag is kept on one line, as a browser would break it after its dashes. */
function showCommand(command) {
  byId("command").replaceChildren();
  command.split(/(--[a-z-]+)/).forEach((textContent, index) => child(byId("command"), index % 2 ? "b" : "span", { textContent }));
}

function savedNote() {
  if (!saves) return "";
  return "Saved to your downloads. If the browser added a number to its name, as it does for a second copy, type that name here.";
}

function save() {
  if (byId("save").disabled) return;
  if (!/\.\w+$/.test(fileName())) byId("file").value = `${fileName()}.toml`;
  keptText = sceneText(drawing.shapes);
  saves++;
  const href = URL.createObjectURL(new Blob([keptText], { type: "application/toml" }));
  Object.assign(document.createElement("a"), { href, download: fileName().split(/[\\/]/).at(-1) }).click();
  showPanel();
}

async function openFile(file) {
  const note = byId("opened");
  try {
    const { shapes, size } = readScene(new Uint8Array(await file.slice(0, given.maxBytes + 1).arrayBuffer()));
    const scaled = size.join() === given.size.join() ? "" : `, scaled from ${size.join("x")}`;
    byId("file").value = file.name;
    keptText = sceneText(shapes);
    saves = 0;
    drawing.replace(shapes);
    Object.assign(note, { className: "muted", textContent: `Opened ${file.name}${scaled}.` });
  } catch (error) {
    const reason = error instanceof Fault ? error.message : "it cannot be read";
    Object.assign(note, { className: "warning", textContent: `Cannot open ${file.name}: ${reason}.` });
  }
  note.hidden = false;
}

async function copyCommand() {
  getSelection().selectAllChildren(byId("command"));
  try {
    await navigator.clipboard.writeText(byId("command").textContent);
    byId("copy").textContent = "Copied";
  } catch {
    byId("copy").textContent = "Press Ctrl+C";
  }
}

function onKey(event) {
  const { key } = event;
  const { selected } = drawing;
  const isTyping = event.target.matches("aside input");
  if (gesture || event.altKey) return;
  if (event.ctrlKey || event.metaKey) {
    const letter = key.toLowerCase();
    if (letter === "s") save();
    else if (event.target === byId("file") || !["z", "y"].includes(letter)) return;
    else if (letter === "y" || event.shiftKey) drawing.redo();
    else drawing.undo();
  } else if (isTyping) return;
  else if (key === "Escape") drawing.choose("move");
  else if (key === "Enter" && drawing.draft.length) closeDraft();
  else if (["Delete", "Backspace"].includes(key) && drawing.draft.length) drawing.undo();
  else if (["Delete", "Backspace"].includes(key) && selected) drawing.remove(selected);
  else if (key in TOOL_KEYS) drawing.choose(TOOL_KEYS[key]);
  else if (key in ARROW_KEYS && selected) {
    drawing.remember();
    selected.points = shifted(selected.points, ARROW_KEYS[key]);
    drawing.changed();
  } else return;
  event.preventDefault();
}

for (const button of toolButtons) button.onclick = () => drawing.choose(button.dataset.tool);
byId("undo").onclick = () => drawing.undo();
byId("redo").onclick = () => drawing.redo();
byId("zoom-in").onclick = () => zoomBy(1.5);
byId("zoom-out").onclick = () => zoomBy(1 / 1.5);
byId("fit").onclick = fit;
byId("motion")?.addEventListener("change", ({ target }) => (byId("tint").style.opacity = Number(target.checked)));
byId("save").onclick = save;
byId("copy").onclick = copyCommand;
byId("file").oninput = showPanel;
byId("open").onclick = () => byId("chooser").click();
byId("chooser").onchange = async ({ target }) => {
  if (target.files.length) await openFile(target.files[0]);
  target.value = ""; // Otherwise the same file could not be chosen again once it is mended.
};

board.addEventListener("drawn", () => {
  const input = rows.get(drawing.selected).querySelector("input");
  input.focus({ preventScroll: true });
  input.select();
});
addEventListener("keydown", onKey);
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  openFile(event.dataTransfer.files[0]);
});
addEventListener("beforeunload", (event) => {
  if (drawing.shapes.length && sceneText(drawing.shapes) !== keptText) event.preventDefault();
});

byId("file").value = given.file;
drawing.listeners.push(showPanel);
fit();
showPanel();
