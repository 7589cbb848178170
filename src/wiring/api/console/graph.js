// The AS paths of an incident, spreading from the origin on the left to the vantage points.

import { html, svg } from "./dom.js";
import { hopText, quiet } from "./parts.js";

const MAX_OFFENDING = 7;
const MAX_RIGHTFUL = 2;
const MAX_HOPS = 8;
const [WIDTH, HEIGHT, COLUMN, ROW, MARGIN] = [92, 40, 128, 52, 6];

/** @typedef {{name: string, role: string, column: number, row: number, parents: Set<Box>}} Box */
/** @typedef {{from: Box, to: Box, style: string}} Edge */

/**
 * The shortest few, origin first, without prepends.
 * @type {(paths: Hop[][], most: number) => string[][]}
 */
function choose(paths, most) {
  const distinct = new Set(paths.map((path) => [...new Set(path.map(hopText).reverse())].slice(0, MAX_HOPS).join(" ")));
  const lists = [...distinct].filter(Boolean).map((text) => text.split(" "));
  return lists.sort((a, b) => a.length - b.length).slice(0, most);
}

/** @type {(incident: Incident, offending: string[][], rightful: string[][]) => [Box[], Edge[]]} */
function lay({ kind, offender }, offending, rightful) {
  /** @type {Map<string, Box>} */
  const boxes = new Map();
  /** @type {Map<string, Edge>} */
  const edges = new Map();
  /** @param {string} name */
  const isOffender = (name) => name.replace(/[{}]/g, "").split(",").includes(String(offender));
  for (const path of [...offending, ...rightful]) {
    const isRightful = rightful.includes(path);
    let isPolluted = false;
    /** @type {Box | undefined} */
    let from;
    for (const [column, name] of path.entries()) {
      const to = boxes.get(name) ?? { name, role: "", column, row: 0, parents: new Set() };
      boxes.set(name, to);
      to.column = Math.max(to.column, column);
      const isCulprit = !isRightful && isOffender(name);
      if (isCulprit) to.role = "offender";
      else if (column === 0 && (isRightful || kind !== "origin")) to.role = to.role || "client";
      if (from && !edges.has(`${from.name} ${name}`)) {
        const style = isCulprit && kind === "path" ? "forged" : isPolluted ? "polluted" : "rightful";
        edges.set(`${from.name} ${name}`, { from, to, style });
        to.parents.add(from);
      }
      isPolluted = isPolluted || isCulprit;
      from = to;
    }
  }
  const all = [...boxes.values()];
  for (let column = 0; column < MAX_HOPS; column++) {
    // Near their parents, so that few lines cross.
    /** @param {Box} box */
    const pull = ({ parents }) => [...parents].reduce((sum, parent) => sum + parent.row, 0) / (parents.size || 1);
    const stack = all.filter((box) => box.column === column).sort((a, b) => pull(a) - pull(b));
    stack.forEach((box, index) => (box.row = index - (stack.length - 1) / 2));
  }
  return [all, [...edges.values()]];
}

/** @type {(incident: Incident, rightfulPaths: Hop[][]) => Child} */
export function pathGraph(incident, rightfulPaths) {
  const heard = [...incident.evidence.sample_paths, ...(incident.witnesses ?? []).map(({ path }) => path)];
  const offending = choose(heard, MAX_OFFENDING);
  if (offending.length === 0) return html("p", { class: "empty" }, "No route is involved.");
  const [boxes, edges] = lay(incident, offending, choose(rightfulPaths, MAX_RIGHTFUL));

  const top = Math.min(...boxes.map(({ row }) => row));
  /** @type {(box: Box) => [number, number]} */
  const corner = ({ column, row }) => [MARGIN + column * COLUMN, MARGIN + (row - top) * ROW];
  const width = Math.max(...boxes.map((box) => corner(box)[0])) + WIDTH + MARGIN;
  const height = Math.max(...boxes.map((box) => corner(box)[1])) + HEIGHT + MARGIN;

  const lines = edges.map(({ from, to, style }) => {
    const [[left, y1], [x2, y2]] = [corner(from), corner(to)];
    const [x1, middle] = [left + WIDTH, HEIGHT / 2];
    // A line that skips a column changes its height early, to pass beside the boxes there.
    const bend = `${x1 + 24} ${(x2 - x1 > COLUMN ? y2 : y1) + middle} ${x1 + 12} ${y2 + middle}`;
    return svg("path", { class: `edge ${style}`, d: `M${x1} ${y1 + middle}C${bend} ${x2} ${y2 + middle}` });
  });
  const shapes = boxes.map((box) =>
    svg(
      "g",
      { class: `box ${box.role}`, transform: `translate(${corner(box)})` },
      svg("rect", { width: WIDTH, height: HEIGHT, rx: box.role === "client" ? HEIGHT / 2 : 4 }),
      svg("text", { x: WIDTH / 2, y: box.role ? 17 : 25 }, box.name.startsWith("{") ? "AS set" : `AS${box.name}`),
      box.role && svg("text", { class: "role", x: WIDTH / 2, y: 32 }, box.role),
    ),
  );
  const label = `AS paths, origin first: ${offending.map((path) => path.join(" ")).join("; ")}`;
  /** @type {(style: string, text: string) => Child} */
  const key = (style, text) => edges.some((edge) => edge.style === style) && legendKey(`edge ${style}`, text);
  return [
    html(
      "div",
      { class: "card graph", tabindex: 0 },
      svg("svg", { class: width > 4 * COLUMN && "long", width, viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label }, lines, shapes),
    ),
    quiet(key("forged", "forged link"), key("polluted", "offending route"), key("rightful", "client's route")),
  ];
}

/** @type {(style: string, text: string) => HTMLElement} */
export const legendKey = (style, text) =>
  html(
    "span",
    { class: "key" },
    svg("svg", { width: 30, height: 10, "aria-hidden": "true" }, svg("path", { class: style, d: "M0 5H30" })),
    text,
  );
