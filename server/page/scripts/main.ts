/** Talks to the server, and keeps the rest of the page up to date. */
export const MAIN_SCRIPT = `
const ENCODERS = { HW: "Camera", "M2M-IMAGE": "mem2mem" };
let last;
let noticeTimer;

function byId(id) {
  return document.getElementById(id);
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function say(id, text) {
  if (byId(id).textContent !== String(text ?? "")) byId(id).textContent = text ?? "";
  byId(id).hidden = text === undefined;
}

function notify(error) {
  say("notice", error.message);
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => say("notice"), 6000);
}

// The page's own address may hold a password, which fetch refuses.
function addressOf(route) {
  return new URL(route, location.origin + location.pathname);
}

async function ask(route, change) {
  const post = change && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(change) };
  const answer = await (await fetch(addressOf(route), { ...post, signal: AbortSignal.timeout(15000) })).json();
  if (!answer.ok) throw new Error(answer.error);
  return answer.result;
}

function showBadge(text, className) {
  say("badge", text);
  byId("badge").className = className;
}

function showIdentity({ name, device, cameras }) {
  say("card", document.title = device?.card || "Camera");
  say("device", device && [device.path, device.driver, device.busInfo].filter(Boolean).join("  \\u00b7  "));
  const link = (camera) =>
    element("a", { href: camera.href, ariaCurrent: camera.name === name ? "page" : null }, camera.name);
  byId("cameras").replaceChildren(...cameras.length > 1 ? cameras.map(link) : []);
}

function showFigures(status) {
  const lost = ({ totals }) => totals.dropped + totals.damaged + totals.skipped;
  say("dropped", lost(status).toLocaleString());
  say("viewers", status.viewers.toLocaleString());
  say("encoder", ENCODERS[status.encoder] ?? status.encoder);
  if (!last || status.time <= last.time) return;
  const perSecond = (read) => Math.max(0, read(status) - read(last)) * 1000 / (status.time - last.time);
  const fps = perSecond(({ totals }) => totals.captured);
  say("fps", fps.toFixed(0));
  say("traffic", (perSecond(({ totals }) => totals.sentBytes) * 8e-6).toFixed(1));
  plot(fps, perSecond(lost));
}

function show(status) {
  const changed = (read) => !last || JSON.stringify(read(status)) !== JSON.stringify(read(last));
  if (changed(({ device }) => device)) showIdentity(status);
  // A camera that cannot start may do so in another format.
  if (changed(({ online, current, device }) => [online, current, device]) && status.device) {
    Promise.all([ask("format").then(showFormats), ask("controls").then(showControls)]).catch((error) => status.online && notify(error));
  }
  showBadge(...status.online ? ["Live", "live"] : ["No signal", "away"]);
  say("problem", status.problem);
  say("locked", status.locked);
  byId("formats").disabled = byId("controls").disabled = status.locked !== undefined;
  showFigures(status);
  play(status);
  last = status;
}

async function poll() {
  try {
    if (!document.hidden) show(await ask("status"));
  } catch {
    showBadge("No connection", "away");
    stopPlaying();
    last = undefined;
  }
}

async function keepPolling() {
  await poll();
  setTimeout(keepPolling, 1000);
}

// A browser makes only six connections to a server, so a hidden tab must not keep one.
document.addEventListener("visibilitychange", () => {
  if (document.hidden) stopPlaying();
  else poll();
});
byId("codec").onclick = () => switchCodec(last);
byId("enlarge").onclick = () => document.fullscreenElement ? document.exitFullscreen() : byId("stage").requestFullscreen();
byId("enlarge").hidden = !document.fullscreenEnabled;
for (const id of ["format", "size", "rate"]) byId(id).onchange = changeFormat;
keepPolling();
`;
