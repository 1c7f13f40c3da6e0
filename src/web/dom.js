// Building blocks of both pages. Whatever comes from a run enters the page as text, never as markup.
"use strict";

const byId = (id) => document.getElementById(id);

/** An element from "tag.class.class", its properties (optional) and its children. */
function el(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const node = document.createElement(tag || "div");
  node.classList.add(...classes.filter(Boolean));
  if (children[0]?.constructor === Object) {
    const { style, ...properties } = children.shift();
    Object.assign(Object.assign(node, properties).style, style);
  }
  return fill(node, children);
}

/** Replaces the children of a node. Lists are flattened, and `null` and `false` left out. */
function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

const pill = (tone, text) => el(`span.pill.${tone}`, text);
const faint = (text) => el("span.faint", text);
const empty = (text) => el("p.empty", text);
const percent = (share) => `${share * 100}%`;
const digits = (number) => number.toLocaleString("en");
const count = (number, noun) => `${digits(number)} ${noun}${number === 1 ? "" : "s"}`;
const signed = (number) => String(number).replace("-", "−");
const megahertz = (hz) => `${(hz / 1e6).toFixed(1)} MHz`;

function tile(label, value, note, tone = "") {
  return el(`.tile.${tone}`, faint(label), el("b", value), faint(note));
}

/** A table. A heading that starts with "#" is over numbers, and one with "~" is only for wide screens. */
function table(headings, rows) {
  const marks = headings.map((heading) => heading.match(/^[#~]*/)[0]);
  const cell = (tag) => (content, column) => {
    const has = (mark, name) => (marks[column].includes(mark) ? name : "");
    return el(`${tag}.${has("#", "number")}.${has("~", "wide-only")}`, content);
  };
  const titles = headings.map((heading, column) => heading.slice(marks[column].length));
  const body = rows.map((row) => el("tr", row.map(cell("td"))));
  return el("table", el("thead", el("tr", titles.map(cell("th")))), el("tbody", body));
}

/** Seconds as "12.3 s", "4:05" or "1:04:05". */
function clock(seconds, decimals = 0) {
  const rounded = Number(seconds.toFixed(decimals));
  if (rounded < 60) return `${rounded.toFixed(decimals)} s`;
  const minutes = Math.floor(rounded / 60);
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  if (minutes < 60) return `${minutes}:${rest}`;
  return `${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, "0")}:${rest}`;
}

/** What a timeslot is for: its name, and the number of dedicated channels on it. */
const TIMESLOTS = {
  ccch: { name: "BCCH, CCCH", channels: 0 },
  "ccch+sdcch4": { name: "CCCH, SDCCH/4", channels: 4 },
  sdcch8: { name: "SDCCH/8", channels: 8 },
  tchf: { name: "TCH/F", channels: 1 },
  tchh: { name: "TCH/H", channels: 2 },
};

const serviceTone = (service) => (service === "vbs" ? "broadcast" : "call");
const serviceName = (service) => (service === "vbs" ? "Broadcast" : "Group call");

/** The colour of an event, if it deserves one. */
function eventTone({ event }) {
  if (/^emergency|rejected|refused|failed|preempted|dropped|denied|no_service/.test(event)) return "alarm";
  if (/^talker_(started|stopped)/.test(event)) return "talk";
  return /^call_/.test(event) ? "call" : "quiet";
}

/** Every carrier of every cell, in the order of the configuration. */
function carriersOf(cells) {
  return cells.flatMap((cell) => cell.carriers.map((carrier) => ({ ...carrier, cell: cell.name })));
}

function carrierOption(carrier, value) {
  return el("option", { value }, `${carrier.cell} · ARFCN ${carrier.arfcn}`);
}
