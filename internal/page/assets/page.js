// Sorts and saves the table of all runs, and shows a run's settings where the pointer is.
// A user's text enters the page only as textContent.
"use strict";

const STATES = ["done", "not within the limits", "running", "failed", "no result in time"];
const FAILED = 3, EXPIRED = 4;
const ROWS = 50, PRINTED_CELLS = 4000;

const byId = (id) => document.getElementById(id);

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// The view outlasts the content, which the live page replaces.
const view = { sort: "run", descending: false, page: 0, filter: "" };
let runs = new Map(), columns = [], data;

// adopt reads the content of <main>, and takes over its table.
function adopt() {
  hideTip();
  data = JSON.parse(byId("data")?.textContent ?? '{"rows": []}');
  runs = new Map(data.rows.map(([id, state, trusted, results, x, labels, created, reported]) =>
    [id, { id, state, trusted, results, x, labels: new Map(Object.entries(labels ?? {})), created, reported }]));
  if (!byId("all")) return;
  columns = columnsOf([...runs.values()]);
  byId("without-script").remove();
  document.querySelector(".tools").hidden = false;
  byId("filter").value = view.filter;
  byId("filter").oninput = (event) => change({ filter: event.target.value, page: 0 });
  byId("previous").onclick = () => change({ page: view.page - 1 });
  byId("next").onclick = () => change({ page: view.page + 1 });
  byId("save").onclick = save;
  fillTable();
}

function columnsOf(all) {
  const labels = [...new Set(all.flatMap((run) => [...run.labels.keys()]))].sort();
  const time = (name, key) => ({ kind: "time", key, name, of: (run) => run[key], varies: new Set(all.map((run) => run[key]).filter(Boolean)).size > 1 });
  return [
    { kind: "id", key: "run", name: "run", of: (run) => run.id },
    { kind: "state", key: "state", name: "state", text: true, of: (run) => (run.trusted ? data.trusted : STATES[run.state]) },
    ...data.outcomes.map((outcome, i) => ({ ...outcome, kind: "result", key: `result:${outcome.name}`, of: (run) => run.results[i] })),
    ...data.parameters.map(({ name, digits, categories }, i) => ({
      kind: "parameter", key: `parameter:${name}`, name, digits, text: Boolean(categories),
      of: (run) => (categories ? categories[run.x[i]] : run.x[i]) ?? null,
    })),
    ...labels.map((name) => ({ kind: "label", key: `label:${name}`, name, text: true, of: (run) => run.labels.get(name) ?? null })),
    time("created (UTC)", "created"), time("reported (UTC)", "reported"),
  ];
}

// shown spells a cell as the tables that come with the page do.
function shown(column, run) {
  const value = column.of(run);
  if (value === null || column.text) return value ?? "";
  if (column.kind === "time") return new Date(value / 1000).toISOString().slice(0, 16).replace("T", " ");
  const size = Math.abs(value), digits = column.digits ?? 1;
  if (size >= 10 ** (digits - 1) && size < 1e12) return value.toFixed(0);
  const rounded = Number(value.toPrecision(digits));
  return size >= 1e12 || (size > 0 && size < 1e-4) ? rounded.toExponential() : String(rounded);
}

function change(changes) {
  Object.assign(view, changes);
  fillTable();
}

const collator = new Intl.Collator(undefined, { numeric: true });

function fillTable(printing = false) {
  // Runs that were read from a file all have the same times, which say nothing.
  const listed = columns.filter((column) => column.kind !== "time" || (column.varies && !printing));
  const sorted = listed.find((column) => column.key === view.sort) ?? listed[0];
  const words = view.filter.toLowerCase().split(/\s+/).filter(Boolean);
  const found = [...runs.values()].filter((run) => words.every((word) => listed.some((column) => shown(column, run).toLowerCase().includes(word))));
  found.sort((p, q) => {
    const a = sorted.of(p), b = sorted.of(q);
    if (a === null || b === null) return (a === null) - (b === null);
    return (view.descending ? -1 : 1) * (sorted.text ? collator.compare(a, b) : a - b);
  });
  const pages = Math.ceil(found.length / ROWS);
  view.page = Math.max(Math.min(view.page, pages - 1), 0);
  const from = printing ? 0 : view.page * ROWS;
  const page = found.slice(from, from + (printing ? Math.ceil(PRINTED_CELLS / listed.length) : ROWS));

  const table = byId("all");
  table.classList.toggle("broad", listed.length > 12);
  table.tHead.rows[0].replaceChildren(...listed.map((column, i) => {
    const cell = element("th", "", column.text ? "text" : "");
    cell.append(element("button", column.name));
    if (column === sorted) cell.setAttribute("aria-sort", view.descending ? "descending" : "ascending");
    cell.onclick = () => {
      change({ sort: column.key, descending: column === sorted ? !view.descending : Boolean(column.descending), page: 0 });
      table.tHead.rows[0].cells[i].firstChild.focus();
    };
    return cell;
  }));
  table.tBodies[0].replaceChildren(...page.map((run) => {
    const row = element("tr", "", run.trusted ? "trusted" : "");
    row.append(...listed.map((column) => {
      const cell = element("td", "", column.text ? "text" : "");
      cell.append(column.text ? element("span", shown(column, run)) : shown(column, run));
      return cell;
    }));
    return row;
  }));
  const n = (count) => count.toLocaleString("en");
  byId("range").textContent = found.length ? `${n(from + 1)} to ${n(from + page.length)} of ${n(found.length)}` : "No run matches";
  byId("previous").disabled = view.page === 0;
  byId("next").disabled = view.page >= pages - 1;
  byId("previous").hidden = byId("next").hidden = pages <= 1;
}

// csv returns all runs, with every digit, in the columns of `repel points`.
function csv() {
  const all = [...runs.values()], of = (kind) => columns.filter((column) => column.kind === kind);
  const taken = new Set(data.parameters.map((parameter) => parameter.name));
  const own = (name, value) => {
    while (taken.has(name)) name += "_";
    taken.add(name);
    return { name, of: value };
  };
  const results = of("result").map((column) => own(column.name, column.of));
  const time = (key) => (run) => (run[key] === null ? null
    : new Date(Math.floor(run[key] / 1e6) * 1000).toISOString().replace(/\.000Z$/, `.${String(((run[key] % 1e6) + 1e6) % 1e6).padStart(6, "0")}Z`));
  const saved = [
    own("id", (run) => run.id), ...of("parameter"), ...results, own("failed", (run) => run.state >= FAILED),
    ...(all.some((run) => run.state === EXPIRED) ? [own("expired", (run) => run.state === EXPIRED)] : []),
    ...of("label").map((column) => ({ name: column.key, of: column.of })),
    own("create_time", time("created")), own("report_time", time("reported")),
  ];
  const lines = [saved.map((column) => column.name), ...all.map((run) => saved.map((column) => column.of(run)))];
  return lines.map((line) => line.map((value) => (typeof value === "string" ? quoted(value) : value ?? "")).join(",") + "\n").join("");
}

// quoted keeps a spreadsheet from running text as a formula, by the rule of the command line's files.
function quoted(text) {
  const bare = text.replace(/^['\p{White_Space}]+/u, "");
  const number = /^[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$/.test(bare) && Number.isFinite(Number(bare));
  return `"${/^[=+\-@＝＋－＠]/.test(bare) && !number ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

function save() {
  // Without the byte-order mark, Excel misreads all but ASCII.
  const href = URL.createObjectURL(new Blob(["\ufeff", csv()], { type: "text/csv" }));
  Object.assign(element("a"), { href, download: `${document.querySelector("main h1").textContent}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

// nearest returns the run whose mark is nearest to the pointer, if one is within a finger's width.
function nearest(frame, event) {
  const box = frame.getBoundingClientRect();
  let best, least = 20;
  for (const mark of frame.querySelectorAll("[data-run]")) {
    const [x, y] = placeOf(mark).map(parseFloat);
    const distance = Math.hypot(box.left + (box.width * x) / 100 - event.clientX, box.top + (box.height * y) / 100 - event.clientY);
    if (distance <= least) [best, least] = [mark, distance];
  }
  return best && runs.get(Number(best.dataset.run));
}

const placeOf = (mark) => ["x", "y"].map((name) => mark.getAttribute(`c${name}`) ?? mark.getAttribute(name));

let pointedAt;

function hideTip() {
  pointedAt = undefined;
  byId("tip").hidden = true;
  for (const ring of document.querySelectorAll(".ring")) ring.remove();
}

// showTip also rings the run in every plot.
function showTip(run) {
  const list = element("dl"), tip = byId("tip");
  const cells = columns.filter((column) => ["result", "parameter", "label"].includes(column.kind) && column.of(run) !== null);
  const most = 64;
  for (const column of cells.slice(0, most)) list.append(element("dt", column.name), element("dd", shown(column, run)));
  if (cells.length > most) list.append(element("dt", `and ${cells.length - most} more`));
  tip.replaceChildren(element("b", `Run ${run.id}: ${shown(columns[1], run)}`), list);
  tip.className = cells.length > 20 ? "long" : "";
  tip.hidden = false;
  for (const mark of document.querySelectorAll(`.marks [data-run="${run.id}"]`)) {
    const ring = mark.parentNode.appendChild(document.createElementNS(mark.namespaceURI, "circle")), [cx, cy] = placeOf(mark);
    for (const [name, value] of Object.entries({ class: "ring", r: 9, cx, cy })) ring.setAttribute(name, value);
  }
  pointedAt = run;
}

function point(event) {
  const frame = event.target.closest?.(".plot")?.querySelector(".frame"), run = frame && nearest(frame, event);
  if (run !== pointedAt) hideTip();
  if (!run) return;
  if (!pointedAt) showTip(run);
  const tip = byId("tip"), gap = 16, { clientWidth, clientHeight } = document.documentElement;
  tip.style.left = tip.style.top = 0;
  const beside = (at, size, room) => Math.max(at + gap + size <= room ? at + gap : at - gap - size, 0);
  const left = beside(event.clientX, tip.offsetWidth, clientWidth), top = beside(event.clientY, tip.offsetHeight, clientHeight);
  Object.assign(tip.style, { left: `${left}px`, top: `${top}px` });
}

document.addEventListener("pointermove", point);
document.addEventListener("click", point);
document.addEventListener("scroll", hideTip);

// In a notebook's frame, a link to a section would load the notebook itself.
document.addEventListener("click", (event) => {
  const link = event.target.closest?.("nav a");
  if (!link) return;
  event.preventDefault();
  const section = byId(link.getAttribute("href").slice(1));
  scrollBy(0, section.getBoundingClientRect().top - link.parentNode.offsetHeight);
});

let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details:not([open])")];
  for (const details of folded) details.open = true;
  if (byId("all")) fillTable(true);
});
addEventListener("afterprint", () => {
  for (const details of folded) details.open = false;
  if (byId("all")) fillTable();
});

adopt();
