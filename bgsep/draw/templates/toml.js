// Read and write the part of TOML that a scene file can use, by the rules of toml_file.py.
// Tables are Maps, which keep their order and take any name.
"use strict";

const given = JSON.parse(document.getElementById("given").textContent);

/** A fault in a file or a drawing. Its message is for the user. */
class Fault extends Error {}

const NOT_UTF8 = "it is not UTF-8 text; save it as UTF-8";
const ESCAPES = { b: "\b", t: "\t", n: "\n", f: "\f", r: "\r", '"': '"', "\\": "\\" };
const DECIMAL = /[+-]?(?:0|[1-9](?:_?\d)*)(?:\.\d(?:_?\d)*)?(?:[eE][+-]?\d(?:_?\d)*)?/y;
const OTHER_BASE = /0x[\da-fA-F](?:_?[\da-fA-F])*|0o[0-7](?:_?[0-7])*|0b[01](?:_?[01])*/y;

function decoded(bytes) {
  const startsWith = (...mark) => mark.every((byte, index) => bytes[index] === byte);
  let text = "";
  if (startsWith(0xff, 0xfe, 0, 0) || startsWith(0, 0, 0xfe, 0xff)) {
    const view = new DataView(bytes.buffer);
    for (let at = 4; at + 4 <= bytes.length; at += 4) {
      const code = view.getUint32(at, bytes[0] === 0xff);
      text += String.fromCodePoint(code > 0x10ffff ? 0xfffd : code);
    }
  } else {
    const encoding = startsWith(0xff, 0xfe) ? "utf-16le" : startsWith(0xfe, 0xff) ? "utf-16be" : "utf-8";
    text = new TextDecoder(encoding).decode(bytes);
  }
  if (text.includes("\0")) throw new Fault(NOT_UTF8);
  return text.replaceAll("\u00a0", " ").replace(/\r\n?|[\v\f\x1c-\x1e\x85\u2028\u2029]/g, "\n");
}

class TomlReader {
  constructor(text) {
    this.text = text;
    this.at = 0;
    this.closed = new Set(); // the tables that may not be opened again
  }

  read() {
    const root = new Map();
    let table = root;
    for (this.skipLines(); this.at < this.text.length; this.skipLines()) {
      if (this.take(/\[/y)) {
        table = this.tableAt(root, this.key());
        if (this.closed.has(table)) this.fail("give each name only once");
        this.closed.add(table);
        this.expect(/\]/y, "a heading must look like [zones]");
      } else {
        this.pair(table, 0);
      }
      this.expect(/[ \t]*(?:#.*)?(?:\n|$)/y, "the line should end after its value");
    }
    return root;
  }

  pair(table, depth) {
    const parts = this.key();
    this.expect(/=[ \t]*/y, 'a name needs an = after it, and quotes if it has spaces, signs or letters beyond A to Z');
    const name = parts.pop();
    const owner = this.tableAt(table, parts);
    if (parts.length) this.closed.add(owner);
    if (owner.has(name)) this.fail("give each name only once");
    owner.set(name, this.value(depth));
  }

  tableAt(table, parts) {
    for (const part of parts) {
      if (!table.has(part)) table.set(part, new Map());
      table = table.get(part);
      if (!(table instanceof Map)) this.fail("give each name only once");
    }
    return table;
  }

  key() {
    const parts = [];
    do {
      this.take(/[ \t]*/y);
      parts.push(this.string() ?? this.expect(/[\w-]+/y, 'expected a name, such as door or "front door"')[0]);
      this.take(/[ \t]*/y);
      this.checkDepth(parts.length);
    } while (this.take(/\./y));
    return parts;
  }

  value(depth) {
    if (this.take(/\[/y)) return this.list(depth + 1);
    if (this.take(/\{[ \t]*/y)) return this.inlineTable(depth + 1);
    const number = this.take(OTHER_BASE) ?? this.take(DECIMAL);
    if (number) return Number(number[0].replaceAll("_", ""));
    if (this.take(/[+-]?(?:inf|nan)|true|false/y)) return NaN; // No key of a scene allows these.
    return this.string() ?? this.fail('expected a number, text in straight "quotes", or points like [[10, 20], [110, 220]]');
  }

  list(depth) {
    this.checkDepth(depth);
    const values = [];
    for (this.skipLines(); !this.take(/\]/y); this.skipLines()) {
      values.push(this.value(depth));
      this.skipLines();
      this.expect(/,|(?=\])/y, "a comma or a closing ] is missing");
    }
    return values;
  }

  inlineTable(depth) {
    this.checkDepth(depth);
    const table = new Map();
    this.closed.add(table);
    while (!this.take(/[ \t]*\}/y)) {
      this.pair(table, depth);
      this.expect(/[ \t]*(?:,|(?=\}))/y, "a comma or a closing } is missing");
    }
    return table;
  }

  string() {
    const literal = this.take(/'''\n?([^]*?'{0,2})'''/y) ?? this.take(/'([^'\n]*)'/y);
    const match = literal ?? this.take(/"""\n?((?:[^\\]|\\[^])*?"{0,2})"""/y) ?? this.take(/"((?:[^"\\\n]|\\.)*)"/y);
    if (!match) return null;
    if (match[1].includes("\ufffd")) throw new Fault(NOT_UTF8);
    if (literal) return match[1];
    return match[1].replace(/\\(?:u([\da-fA-F]{4})|U([\da-fA-F]{8})|([ \t]*\n\s*)|(.))/g, (_, short, long, gap, sign) => {
      const code = parseInt(short ?? long, 16);
      if (code <= 0x10ffff) return String.fromCodePoint(code);
      return gap ? "" : (ESCAPES[sign] ?? this.fail("write a backslash as two"));
    });
  }

  skipLines() {
    while (this.take(/[ \t\n]+|#.*/y));
  }

  take(pattern) {
    pattern.lastIndex = this.at;
    const match = pattern.exec(this.text);
    if (match) this.at = pattern.lastIndex;
    return match;
  }

  expect(pattern, advice) {
    return this.take(pattern) ?? this.fail(advice);
  }

  checkDepth(depth) {
    if (depth > given.maxDepth) throw new Fault(`it is nested too deeply; the limit is ${given.maxDepth} levels`);
  }

  fail(advice) {
    if (this.text[this.at] === "\ufffd") throw new Fault(NOT_UTF8);
    throw new Fault(`line ${this.text.slice(0, this.at).split("\n").length} is not valid TOML; ${advice}`);
  }
}

function readToml(bytes) {
  if (bytes.length > given.maxBytes) throw new Fault(`it is too large; the limit is ${given.maxBytes / 1e6} MB`);
  return new TomlReader(decoded(bytes)).read();
}

/** It also escapes the signs that a reader would take for a space, a line's end or a wrong encoding. */
function tomlString(text) {
  const escaped = (sign) => "\\u" + sign.charCodeAt(0).toString(16).padStart(4, "0");
  return JSON.stringify(text).replace(/[\x7f-\xa0\u2028\u2029\ufffd]/g, escaped);
}

function tomlKey(name) {
  return /^[\w-]+$/.test(name) ? name : tomlString(name);
}
