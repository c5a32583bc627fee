// Refreshes the parts of a page that are marked data-live, and keeps the reader's place in them.
const PERIOD_MS = 3000;
const served = new Map([...document.querySelectorAll("[data-live]")].map((part) => [part.id, part.innerHTML]));

function swap(part, fresh) {
  const focused = part.contains(document.activeElement) ? document.activeElement : null;
  if (focused && !focused.id) return;
  const opened = [...part.querySelectorAll("details[open]")].map((each) => each.id);
  served.set(part.id, fresh.innerHTML);
  part.replaceChildren(...fresh.childNodes);
  opened.forEach((id) => document.getElementById(id)?.setAttribute("open", ""));
  if (focused) document.getElementById(focused.id)?.focus();
}

async function refresh() {
  const reply = await fetch(location.origin + location.pathname + location.search, { cache: "no-store" });
  if (reply.redirected) return location.replace(reply.url);
  if (reply.status >= 500 || reply.status === 401) throw new Error(reply.statusText);
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  for (const [id, before] of served) {
    const fresh = page.getElementById(id);
    if (fresh && fresh.innerHTML !== before) swap(document.getElementById(id), fresh);
  }
}

async function keepFresh() {
  if (!document.hidden) {
    document.getElementById("lost").hidden = await refresh().then(() => true, () => false);
  }
  setTimeout(keepFresh, PERIOD_MS);
}

setTimeout(keepFresh, PERIOD_MS);
