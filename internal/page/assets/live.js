// Keeps <main> current, with the server's list of sessions or the page of one.
// The token stays in this tab's storage, and leaves it only in a header.
"use strict";

const query = new URLSearchParams(location.search), session = query.get("session");
const source = session ? `pages/${encodeURIComponent(session)}` : `pages?${new URLSearchParams({ after: query.get("after") ?? "" })}`;
const PAUSE = session ? 2000 : 5000;
const form = byId("sign-in");

let version = null, last = "", turn = 0;

function show(html) {
  const next = new DOMParser().parseFromString(html, "text/html"), main = document.querySelector("main");
  const keyOf = (details) => [details.closest("section").id, details.parentNode.closest("details")?.firstChild.textContent, details.firstChild.textContent].join("\n");
  const open = new Map([...main.querySelectorAll("details")].map((details) => [keyOf(details), details.open]));
  const scrolled = byId("all")?.parentNode.scrollLeft ?? 0, searching = document.activeElement.id === "filter", top = scrollY;
  for (const details of next.querySelectorAll("details")) details.open = open.get(keyOf(details)) ?? details.open;
  main.replaceWith(next.querySelector("main") ?? element("main"));
  document.title = next.title || "Repel";
  last = html;
  adopt();
  if (byId("all")) byId("all").parentNode.scrollLeft = scrolled;
  if (searching) byId("filter")?.focus({ preventScroll: true });
  scrollTo(scrollX, top);
}

function clear() {
  version = null;
  show("");
}

function say(state) {
  Object.assign(byId("connection"), { textContent: state, className: state.startsWith("Not") ? "trouble" : "" });
}

// refresh returns what to say of the connection, or null if the token is refused.
async function refresh(mine) {
  const headers = {};
  if (form) headers.Authorization = `Bearer ${sessionStorage.getItem("repel-token")}`;
  if (version) headers["If-None-Match"] = version;
  const reply = await fetch(source, { headers, cache: "no-store" }), text = await reply.text();
  if (mine !== turn) return "";
  if (reply.status === 401) return null;
  if (reply.status === 404) clear();
  if (reply.status >= 400) return `${last ? "Not up to date" : "Not shown"}: ${text}`;
  if (reply.status === 200 && text !== last) show(text);
  if (reply.status === 200) version = reply.headers.get("ETag");
  return reply.status === 204 ? "Live: an update is on its way" : "Live";
}

// watch runs until the next call of watch or of askForToken.
async function watch() {
  const mine = ++turn;
  say("Loading…");
  while (mine === turn) {
    if (!document.hidden || !last) {
      const state = await refresh(mine).catch(() => "Not up to date: the server does not answer");
      if (mine !== turn) return;
      if (state === null) return form ? askForToken("The server does not know that token.") : location.reload();
      say(state);
    }
    await new Promise((resolve) => setTimeout(resolve, PAUSE));
  }
}

function askForToken(refusal) {
  turn++;
  sessionStorage.removeItem("repel-token");
  clear();
  say("");
  byId("refusal").textContent = refusal;
  form.hidden = false;
  byId("sign-out").hidden = true;
  byId("token").focus();
}

function signIn(token) {
  if (!/^[!-~]+$/.test(token)) return askForToken(token && "A token has no spaces, and only ASCII characters.");
  sessionStorage.setItem("repel-token", token);
  form.reset();
  form.hidden = true;
  byId("sign-out").hidden = false;
  watch();
}

if (form) {
  form.onsubmit = (event) => {
    event.preventDefault();
    signIn(byId("token").value.trim());
  };
  byId("sign-out").onclick = () => askForToken("");
  signIn(sessionStorage.getItem("repel-token") ?? "");
} else {
  watch();
}
