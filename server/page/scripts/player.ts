/**
 * Shows the picture. H.264 is played through Media Source Extensions, which unlike WebCodecs work over plain HTTP. If the
 * server or the browser cannot do that, MJPEG takes over.
 */
export const PLAYER_SCRIPT = `
const Source = window.MediaSource ?? window.ManagedMediaSource;
// Seconds behind the newest picture at which the video speeds up, and at which it jumps.
const HURRY_LAG = 0.2;
const JUMP_LAG = 0.8;
// What is being shown: its codec, and the controller that stops it.
let playing;
// The codec that the user picked, if any.
let picked;
// The camera's state when H.264 failed, so that it is tried again only once that has changed.
let failedIn;

const stateOf = ({ online, current }) => JSON.stringify([online, current]);

function codecFor(status) {
  const format = status.current?.format;
  if (format === "H264") return "H.264";
  if (!Source || !format || failedIn === stateOf(status)) return "MJPEG";
  // A JPEG camera's pictures cost the server nothing as they are.
  return picked ?? (/^(MJPG|JPEG)$/.test(format) ? "MJPEG" : "H.264");
}

function play(status) {
  const codec = codecFor(status);
  const onlyH264 = status.current?.format === "H264";
  byId("save").hidden = onlyH264;
  byId("codec").hidden = onlyH264 || !Source;
  byId("codec").textContent = codec === "H.264" ? "Use MJPEG" : "Use H.264";
  if (document.hidden || playing?.codec === codec || (onlyH264 && !status.online)) return;
  stopPlaying();
  const own = playing = { codec, stop: new AbortController() };
  if (codec === "MJPEG") {
    byId("picture").onerror = () => playing === own && stopPlaying();
    byId("picture").src = "stream?t=" + Date.now();
    showOnly("picture");
    return;
  }
  playH264(own.stop.signal).catch((error) => {
    if (playing !== own) return;
    if (picked === "H.264" || onlyH264) notify(error);
    failedIn = stateOf(status);
  }).then(() => {
    if (playing !== own) return;
    stopPlaying();
    if (codecFor(status) === "MJPEG") play(status);
  });
}

function switchCodec(status) {
  if (!status) return;
  picked = codecFor(status) === "H.264" ? "MJPEG" : "H.264";
  failedIn = undefined;
  play(status);
}

function showOnly(id) {
  for (const each of ["picture", "video"]) byId(each).hidden = each !== id;
}

function stopPlaying() {
  playing?.stop.abort();
  playing = undefined;
  // Only another address makes every browser drop the connection.
  byId("picture").src = "data:,";
  byId("picture").removeAttribute("src");
}

// The profile and level are the three bytes after the version in the header's avcC box.
function codecIn(bytes) {
  const at = String.fromCharCode(...bytes.subarray(0, 4096)).indexOf("avcC");
  if (at < 0 || bytes.length < at + 8) return undefined;
  return "avc1." + Array.from(bytes.subarray(at + 5, at + 8), (byte) => byte.toString(16).padStart(2, "0")).join("");
}

function eventOf(target, name, signal) {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const done = new AbortController();
    const options = { signal: done.signal };
    target.addEventListener(name, () => (done.abort(), resolve()), options);
    signal.addEventListener("abort", () => (done.abort(), reject(signal.reason)), options);
  });
}

function stayLive(video) {
  const { buffered, currentTime } = video;
  if (buffered.length === 0 || video.seeking) return;
  const [start, end] = [buffered.start(buffered.length - 1), buffered.end(buffered.length - 1)];
  if (currentTime < start || end - currentTime > JUMP_LAG) video.currentTime = Math.max(start, end - HURRY_LAG / 2);
  video.playbackRate = end - video.currentTime > HURRY_LAG ? 1.15 : 1;
  if (video.paused) video.play().catch(() => {});
}

// Resolves when the stream ends, as it does if its size changes. Rejects if it cannot be played.
async function playH264(signal) {
  if (!Source) throw new Error("This browser cannot play H.264 here.");
  const response = await fetch(addressOf("stream.mp4"), { signal });
  if (!response.ok) throw new Error((await response.json()).error);
  const reader = response.body.getReader();
  const next = async () => (await reader.read().catch(() => ({}))).value;
  let chunk = new Uint8Array(0);
  while (!codecIn(chunk)) {
    const more = await next();
    if (!more) return;
    chunk = new Uint8Array(await new Blob([chunk, more]).arrayBuffer());
  }
  const video = byId("video");
  const source = new Source();
  URL.revokeObjectURL(video.src);
  video.src = URL.createObjectURL(source);
  await eventOf(source, "sourceopen", signal);
  const buffer = source.addSourceBuffer('video/mp4; codecs="' + codecIn(chunk) + '"');
  showOnly("video");
  for (; chunk; chunk = await next()) {
    if (video.error) throw new Error("This browser cannot decode the stream. " + video.error.message);
    buffer.appendBuffer(chunk);
    await eventOf(buffer, "updateend", signal);
    stayLive(video);
    // Removing a key frame takes the pictures after it too, so more is kept than any camera's group of pictures.
    if (buffer.buffered.length > 0 && video.currentTime - buffer.buffered.start(0) > 60) {
      buffer.remove(0, video.currentTime - 40);
      await eventOf(buffer, "updateend", signal);
    }
  }
}
`;
