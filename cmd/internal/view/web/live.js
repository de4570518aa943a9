// Keeps the page up to date. The server renders everything; without this script the page is merely not live.
"use strict";

const period = 2000;
const live = /** @type {HTMLElement} */ (document.getElementById("live"));
const main = /** @type {HTMLElement} */ (document.querySelector("main"));
let shown = main.innerHTML;

/**
 * Shows new content, and keeps the keyboard's place, what is unfolded and each table's scroll position.
 * @param {HTMLElement} fresh
 * @returns {void}
 */
function replace(fresh) {
  const links = () => [...main.querySelectorAll("a, summary, pre")];
  const focused = links().find((a) => a === document.activeElement);
  const nth = links().filter((a) => a.href === focused?.href).indexOf(focused);
  const scrolled = [...main.querySelectorAll(".scroll")].map((e) => e.scrollLeft);
  const unfolded = [...main.querySelectorAll("details[open]")].map((e) => e.id);
  main.replaceChildren(...fresh.childNodes);
  main.querySelectorAll("details[id]").forEach((e) => { e.open = unfolded.includes(e.id); });
  main.querySelectorAll(".scroll").forEach((e, i) => { e.scrollLeft = scrolled[i] ?? 0; });
  links().filter((a) => a.href === focused?.href)[nth]?.focus({ preventScroll: true });
}

/** @returns {Promise<string>} what to say of the page */
async function refresh() {
  if (!live.querySelector("input").checked) return "Paused";
  if (document.hidden || !getSelection().isCollapsed) return "Live";
  const response = await fetch(location.origin + location.pathname + location.search);
  if (!response.ok) throw new Error(response.statusText);
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html").querySelector("main");
  if (fresh.innerHTML !== shown) {
    shown = fresh.innerHTML;
    replace(fresh);
  }
  return "Live";
}

/** @returns {Promise<void>} */
async function loop() {
  const words = await refresh().catch(() => "Out of date: the controller does not answer");
  const status = live.querySelector("span");
  if (status.textContent !== words) status.textContent = words;
  setTimeout(loop, period);
}

live.hidden = false;
setTimeout(loop, period);
