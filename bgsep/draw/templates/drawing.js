// What has been drawn, what is selected, and the steps that can be undone.

const drawing = {
  shapes: given.shapes,
  selected: null,
  tool: "move",
  /** The points so far of the shape that is being drawn. */
  draft: [],
  past: [],
  future: [],
  listeners: [],

  changed() {
    for (const listener of this.listeners) listener();
  },

  /** Call this before a change, so that it can be undone. */
  remember() {
    this.past.push(structuredClone(this.shapes));
    this.future = [];
  },

  undo() {
    if (this.draft.length) this.draft.pop();
    else this.travel(this.past, this.future);
    this.changed();
  },

  redo() {
    this.travel(this.future, this.past);
    this.changed();
  },

  travel(from, to) {
    if (!from.length) return;
    to.push(this.shapes);
    this.shapes = from.pop();
    this.selected = null;
  },

  choose(tool) {
    this.tool = tool;
    this.draft = [];
    if (tool !== "move") this.selected = null;
    this.changed();
  },

  select(shape) {
    this.selected = shape;
    this.changed();
  },

  /** Make a shape of the tool's kind. A new scale takes the old one's place and unit. */
  add(points) {
    const kind = this.tool;
    const same = this.shapes.filter((shape) => shape.kind === kind);
    this.remember();
    if (kind === "scale") {
      this.shapes = this.shapes.filter((shape) => shape.kind !== kind);
      this.selected = { kind, points, length: "", unit: same[0]?.unit ?? "" };
    } else {
      const stem = KINDS[kind].label.toLowerCase();
      let number = 1;
      while (same.some((shape) => shape.name === stem + number)) number++;
      this.selected = { kind, points, name: stem + number };
    }
    this.shapes.push(this.selected);
    this.choose("move");
  },

  remove(shape) {
    this.remember();
    this.shapes = this.shapes.filter((each) => each !== shape);
    this.select(null);
  },

  replace(shapes) {
    this.remember();
    this.shapes = shapes;
    this.selected = null;
    this.choose("move");
  },
};
