// Elements, the packed data and the selection. Ids reach the page only as text nodes and
// attribute values, and never pass through a number.
"use strict";

const $ = (selector) => document.querySelector(selector);
const count = (number) => number.toLocaleString("en");
const plural = (number, one, many = `${one}s`) => `${count(number)} ${number === 1 ? one : many}`;
const fixed = (number, digits) => (number === null ? "–" : number.toFixed(digits));

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else element.setAttribute(name, value);
  }
  element.append(...children.flat());
  return element;
}
const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// The inverses of packing.py.
async function inflate(packed) {
  const text = atob(packed);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

const unpackJson = async (packed) => JSON.parse(new TextDecoder().decode(await inflate(packed)));

async function unpackNumbers(packed) {
  const bytes = await inflate(packed);
  const numbers = new Uint32Array(bytes.length / 4);
  for (let plane = 0, at = 0; plane < 4; plane++) {
    for (let i = 0; i < numbers.length; i++) numbers[i] |= bytes[at++] << (8 * plane);
  }
  return numbers;
}

async function unpackIds([sharedLengths, packedEnds]) {
  const shared = await unpackNumbers(sharedLengths);
  const ends = new TextDecoder().decode(await inflate(packedEnds)).split("\n");
  let last = "";
  return Array.from(shared, (length, i) => {
    last = last.slice(0, length) + ends[i];
    return last.includes("\\") ? JSON.parse(`"${last}"`) : last;
  });
}

const PACKED = JSON.parse($("#data").textContent);
const COLOURS = 10; // --c0 to --c9
const views = []; // the result's own grouping, then its other levels
let view; // the one that is shown
const communities = new Map(); // its communities by id, largest first

// Grey stands for no community, or one that the table lacks.
const colour = (id) => `--colour: var(${communities.get(id)?.colour ?? "--quiet"})`;

// A selection is {community}, {node, shares} or {}. `shares` is [[community, percent], ...], and
// a percent is null at a level without gamma.
let selection = {};
const watchers = [];
const selectedCommunities = () =>
  new Set(selection.shares?.map(([id]) => id) ?? (selection.community ? [selection.community] : []));

function markSelected(root) {
  const chosen = selectedCommunities();
  for (const element of root.querySelectorAll("[data-community]")) {
    const selected = chosen.has(element.dataset.community);
    element.classList.toggle("selected", selected);
    if (element.matches("button, [role=button]")) element.setAttribute("aria-pressed", selected);
  }
}

function select(next) {
  selection = next;
  for (const watch of watchers) watch(selectedCommunities());
  markSelected(document);
}

// Control characters, and the empty id, would be invisible.
const shown = (id) =>
  id.replace(/[\0-\x1f]/g, (c) => String.fromCharCode(0x2400 + c.charCodeAt(0))) || "(empty id)";

const chip = (id, ...more) =>
  html("button", { class: "chip", "data-community": id, style: colour(id) }, id, ...more);
const shareChip = ([id, percent]) => chip(id, percent === null ? [] : html("small", {}, ` ${percent}%`));
const nodeLink = (id, onclick = () => selectNode(id)) =>
  html("button", { class: "node", title: id, dir: "auto", onclick }, shown(id));
const wrap = (...children) => html("div", { class: "wrap" }, ...children);
const note = (text) => html("p", { class: "note" }, text);
const row = (subject, remark) => html("li", {}, subject, html("span", {}, remark));
const figures = (pairs) =>
  pairs.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value)));

// A drawing's communities are one tab stop, and the arrow keys move among them.
function communityMark(id, label, ...children) {
  const attributes = { class: "mark", role: "button", tabindex: -1, "aria-label": label };
  const title = svg("title", {}, label);
  return svg("g", { ...attributes, "data-community": id, style: colour(id) }, title, ...children);
}

function addKeys(marks) {
  const steps = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 };
  marks[0]?.setAttribute("tabindex", 0);
  marks.forEach((mark, place) => {
    mark.onkeydown = (event) => {
      if (event.key === "Enter" || event.key === " ") select({ community: mark.dataset.community });
      else if (event.key in steps) {
        const next = marks.at((place + steps[event.key]) % marks.length);
        for (const each of marks) each.setAttribute("tabindex", each === next ? 0 : -1);
        next.focus();
      } else return;
      event.preventDefault();
    };
  });
}

const redraws = new Map(); // by box, so that a level's drawing replaces that of the one before
addEventListener("resize", () => redraws.forEach((redraw) => redraw()));

// Call `draw(width)` now, and again whenever the box's width changes.
function drawToFit(box, draw) {
  let width;
  const redraw = () => {
    if (width === box.clientWidth) return;
    width = box.clientWidth;
    box.replaceChildren(draw(Math.max(width, 200)));
    markSelected(box);
  };
  redraw();
  redraws.set(box, redraw);
}
