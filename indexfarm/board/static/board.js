// Keeps a page of the board up to date in place, and does its searching, folding and chart reading.
"use strict";

const REFRESH_MS = 3000;
const PATIENCE_MS = 30000;
// These belong to the reader, and no refresh takes them away.
const OWN_ATTRIBUTES = new Set(["hidden", "open", "aria-expanded", "aria-pressed"]);

const byId = (id) => document.getElementById(id);

// Refreshing. Only what differs is touched, so the scroll, the focus and what is typed stay as they are.

function morph(shown, fresh) {
  if (shown.isEqualNode(fresh)) return;
  if (shown.nodeType !== Node.ELEMENT_NODE) {
    shown.nodeValue = fresh.nodeValue;
    return;
  }
  if (shown.hasAttribute("data-keep")) return;
  for (const name of new Set([...shown.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (OWN_ATTRIBUTES.has(name) || value === shown.getAttribute(name)) continue;
    if (value === null) shown.removeAttribute(name);
    else shown.setAttribute(name, value);
  }
  morphChildren(shown, fresh);
}

function morphChildren(shown, fresh) {
  const keyOf = (node) => `${node.nodeName}#${node.id || ""}`;
  const spare = new Map();
  for (const node of [...shown.childNodes].reverse()) {
    if (!spare.has(keyOf(node))) spare.set(keyOf(node), []);
    spare.get(keyOf(node)).push(node);
  }
  const pairs = [...fresh.childNodes].map((node) => [spare.get(keyOf(node))?.pop(), node]);
  for (const node of [...spare.values()].flat()) node.remove();
  for (const [old, node] of pairs) if (old) morph(old, node);
  // Moving an element takes the focus from it, so only white space gives way to one that is in its turn.
  const wanted = pairs.map(([old, node]) => old || node);
  let next = shown.firstChild;
  for (const node of wanted) {
    if (node.nodeType === Node.ELEMENT_NODE && node.parentNode === shown) {
      while (next.nodeType !== Node.ELEMENT_NODE) {
        const passed = next;
        next = next.nextSibling;
        passed.remove();
      }
    }
    if (node === next) next = next.nextSibling;
    else shown.insertBefore(node, next);
  }
}

function show(html) {
  const page = new DOMParser().parseFromString(html, "text/html");
  if (!page.getElementById("live")) throw new Error("Flower has answered with an error.");
  const focused = document.activeElement;
  const focusedRow = focused.closest("tr[id]");
  morph(byId("live"), page.getElementById("live"));
  document.title = page.title;
  applyFilters();
  if (focusedRow && document.activeElement !== focused) {
    byId(focusedRow.id)?.querySelector("a").focus({ preventScroll: true });
  }
}

let shownHtml = "";
let answeredAt = new Date();

async function fetchPage() {
  const options = { headers: { "X-Refresh": "1" }, redirect: "manual", signal: AbortSignal.timeout(PATIENCE_MS) };
  const response = await fetch(location.origin + location.pathname + location.search, options).catch(() => {
    throw new Error("Flower is unreachable.");
  });
  if (response.type === "opaqueredirect" || response.status === 401) {
    throw new Error("You are logged out: reload the page.");
  }
  return response;
}

async function refresh() {
  const warning = byId("connection");
  try {
    const response = await fetchPage();
    const html = await response.text();
    // A reason that is being typed outlives an outage.
    if (response.status === 503 && document.querySelector("form[data-keep]")) {
      throw new Error("The record is unreachable.");
    }
    if (html !== shownHtml) show(html);
    shownHtml = html;
    warning.hidden = true;
    if (response.ok) answeredAt = new Date();
    byId("updated").textContent = response.ok ? `Updated at ${answeredAt.toLocaleTimeString()}.` : "";
  } catch (error) {
    const text = `${error.message} This is how things stood at ${answeredAt.toLocaleTimeString()}.`;
    if (warning.textContent !== text) warning.textContent = text;
    warning.hidden = false;
  }
}

function nextTurn() {
  return new Promise((resolve) => {
    const timer = setTimeout(go, document.hidden ? 10 * REFRESH_MS : REFRESH_MS);
    document.addEventListener("visibilitychange", go);
    function go() {
      clearTimeout(timer);
      document.removeEventListener("visibilitychange", go);
      resolve();
    }
  });
}

async function keepRefreshing() {
  if (byId("live").hasAttribute("data-stale")) await refresh();
  for (;;) {
    await nextTurn();
    await refresh();
  }
}

// The list of indices. The search and the chosen state are kept in the address.

const query = new URLSearchParams(location.search);
const folded = new Set();

function applyFilters() {
  if (document.readyState === "loading" || !byId("indices")) return;
  const text = query.get("q") || "";
  const only = query.get("state") || "";
  const words = text.toLowerCase().split(/\s+/).filter(Boolean);
  if (byId("search").value !== text) byId("search").value = text;
  for (const button of document.querySelectorAll("[data-only]")) {
    button.setAttribute("aria-pressed", button.dataset.only === only);
  }
  let matches = 0;
  for (const group of byId("indices").tBodies) {
    const isFolded = folded.has(group.id) && !words.length;
    const before = matches;
    for (const row of group.querySelectorAll("tr[data-state]")) {
      const about = `${row.dataset.words} ${row.dataset.state}`.toLowerCase();
      const fits = (!only || row.dataset.state === only) && words.every((word) => about.includes(word));
      row.toggleAttribute("hidden", !fits || isFolded);
      if (fits) matches += 1;
    }
    group.toggleAttribute("hidden", matches === before);
    group.querySelector("button").setAttribute("aria-expanded", !isFolded);
  }
  byId("no-match").hidden = matches > 0;
}

function filterBy(name, value) {
  if (value) query.set(name, value);
  else query.delete(name);
  history.replaceState(null, "", `${location.pathname}?${query}`.replace(/\?$/, ""));
  applyFilters();
}

function toggleFold(group) {
  if (!folded.delete(group.id)) folded.add(group.id);
  applyFilters();
}

function stepThroughRows(event) {
  const links = [...document.querySelectorAll("tr[data-state]:not([hidden]) > th a")];
  const row = event.target.closest("tr[data-state]");
  const place = links.findIndex((link) => link.closest("tr") === row);
  const target = links[place + (event.key === "ArrowDown" ? 1 : -1)];
  if (target || place === 0 && event.key === "ArrowUp") (target || byId("search")).focus();
  event.preventDefault();
}

// The chart

let pointedDay = null;

function point(chart, choose) {
  const readings = JSON.parse(chart.dataset.readings);
  const before = readings.findIndex((reading) => reading[2] === pointedDay);
  const place = choose(readings, before < 0 ? readings.length : before);
  const [x, y, day, level, old] = readings[Math.max(0, Math.min(readings.length - 1, place))];
  const digits = Number(chart.dataset.decimals);
  const written = (value) => value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  pointedDay = day;
  byId("pointer").setAttribute("cx", `${x}%`);
  byId("pointer").setAttribute("cy", `${y}%`);
  byId("reading").textContent = `${day}: ${written(level)}${old === null ? "" : `, at first ${written(old)}`}`;
}

function pointAt(chart, clientX) {
  const plot = chart.querySelector("svg").getBoundingClientRect();
  const x = (100 * (clientX - plot.left)) / plot.width;
  point(chart, (readings) => {
    const distances = readings.map((reading) => Math.abs(reading[0] - x));
    return distances.indexOf(Math.min(...distances));
  });
}

// Listeners are on the document, since a refresh may replace any element.

document.addEventListener("input", (event) => {
  if (event.target.id === "search") filterBy("q", event.target.value);
});

document.addEventListener("click", (event) => {
  const filter = event.target.closest("[data-only]");
  if (filter) filterBy("state", filter.dataset.only === query.get("state") ? "" : filter.dataset.only);
  if (event.target.closest(".group button")) toggleFold(event.target.closest("tbody"));
});

document.addEventListener("pointermove", (event) => {
  const chart = event.target.closest?.(".chart");
  if (chart) pointAt(chart, event.clientX);
});

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (step && event.target.matches(".chart")) {
    point(event.target, (_, place) => place + step);
  } else if (["ArrowDown", "ArrowUp"].includes(event.key) && event.target.closest("#search, tr[data-state]")) {
    stepThroughRows(event);
  } else if (event.key === "/" && byId("search") && event.target.id !== "search") {
    byId("search").focus();
    event.preventDefault();
  }
});

// A second click would only be told that the run is decided.
let isSubmitting = false;
document.addEventListener("submit", (event) => {
  if (event.target.getAttribute("method") !== "post") return;
  if (isSubmitting) event.preventDefault();
  isSubmitting = true;
  event.target.setAttribute("aria-busy", "true");
});
window.addEventListener("pageshow", () => {
  isSubmitting = false;
});

// The first change of state comes when the page is parsed, without waiting for other scripts.
function start() {
  applyFilters();
  keepRefreshing();
}
document.addEventListener("readystatechange", start, { once: true });
