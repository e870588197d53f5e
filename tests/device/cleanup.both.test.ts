import { readFileSync } from "node:fs";
import { test } from "node:test";
import { open, V4l2Error } from "../../mod.ts";
import { assert, assertEquals, assertGreater, assertLess, assertRejects, assertThrows } from "../support/assert.ts";
import { cameras, SMALL } from "../support/cameras.ts";
import { scriptOutput } from "../support/child.ts";
import { onKernel } from "../support/machine.ts";
import { descriptors, deviceResources, mappings } from "../support/resources.ts";

const [camera0] = cameras;

/** Runs `leave` on an open camera, and checks that no buffer remains and that another handle can stream. */
function testCleanup(how, leave) {
  test(`${how} frees the camera`, async () => {
    using other = await open(camera0.path());
    using camera = await open(camera0.path());
    const before = deviceResources();
    await leave(camera);
    assertEquals(deviceResources().mappings, before.mappings);
    assertEquals((await other.snapshot({ ...SMALL, format: "GREY" })).data.length, 320 * 180);
  });
}

/** A stream whose next frame is a good while away. */
async function slowStream(camera, options = {}) {
  const stream = camera.capture({ ...SMALL, fps: 1, ...options });
  (await stream.read()).release();
  for (let frame; (frame = stream.tryRead());) frame.release();
  return stream;
}

testCleanup("breaking out of the loop", async (camera) => {
  for await (const _ of camera.frames(SMALL)) break;
});

testCleanup("throwing in the loop", async (camera) => {
  const loop = async () => {
    for await (const _ of camera.frames(SMALL)) throw new SyntaxError("mine");
  };
  await assertRejects(loop, SyntaxError, "mine");
});

testCleanup("aborting during a wait", async (camera) => {
  const controller = new AbortController();
  const stream = await slowStream(camera, { signal: controller.signal });
  const pending = stream.read();
  controller.abort(new SyntaxError("enough"));
  await assertRejects(() => pending, SyntaxError, "enough");
  assertThrows(() => camera.capture({ signal: controller.signal }), SyntaxError, "enough");
});

testCleanup("closing the stream during a wait", async (camera) => {
  const stream = await slowStream(camera);
  const [read, step] = [stream.read(), stream[Symbol.asyncIterator]().next()];
  stream.close();
  assertEquals((await assertRejects(() => read, V4l2Error, "closed")).code, "ECANCELED");
  assert((await step).done);
});

testCleanup("closing the device during a wait", async (camera) => {
  const pending = (await slowStream(camera)).read();
  camera.close();
  assertEquals((await assertRejects(() => pending, V4l2Error)).code, "ECANCELED");
});

testCleanup("returning from an iterator that is waiting", async (camera) => {
  const frames = camera.frames({ ...SMALL, fps: 1 });
  await frames.next();
  const pending = frames.next();
  await frames.return();
  assert((await pending).done);
});

test("aborting one read leaves the stream running", async () => {
  using camera = await open(camera0.path());
  using stream = await slowStream(camera);
  const controller = new AbortController();
  const [aborted, other] = [stream.read({ signal: controller.signal }), stream.read()];
  controller.abort();
  assertEquals((await assertRejects(() => aborted)).name, "AbortError");
  assertGreater((await other).data.length, 0);
});

test(`${camera0.rounds} rounds of open, stream and close leave descriptors and mappings level`, async () => {
  const paths = cameras.map(({ path }) => onKernel ? path() : `${path()}&paced=false`);
  async function rounds(count) {
    for (let round = 0; round < count; round++) {
      using camera = await open(paths[round % paths.length]);
      const frame = await camera.capture({ format: "GREY", width: 320, height: 180, fps: 240, buffers: 3 }).read();
      assertEquals(frame.data.length, 320 * 180);
    }
    return { ...deviceResources(), allDescriptors: descriptors().size };
  }
  const before = await rounds(10);
  const allMappings = mappings().length;
  assertEquals(await rounds(camera0.rounds), before);
  // The runtime's own heap grows by up to some 120 mappings in a long run. A leak adds at least one in each round.
  assertLess(mappings().length, allMappings + Math.max(100, camera0.rounds / 2));
});

test("every descriptor is closed on exec", async () => {
  const O_CLOEXEC = 0o2000000;
  const before = descriptors();
  using camera = await open(camera0.path());
  using stream = camera.capture({ ...SMALL, memory: "dmabuf" });
  await stream.read();
  const ours = [...descriptors()].filter(([number, name]) =>
    before.get(number) !== name || /eventfd|eventpoll/.test(name)
  );
  assertGreater(ours.length, 4);
  for (const [number, name] of ours.filter(([, name]) => !name.startsWith("/proc"))) {
    const flags = parseInt(/flags:\s*(\d+)/.exec(readFileSync(`/proc/self/fdinfo/${number}`, "utf8"))[1], 8);
    assert(flags & O_CLOEXEC, `${name} would be inherited`);
  }
});

test("a process lives while it awaits a frame, and ends by itself with a stream left open", async () => {
  assertEquals(await scriptOutput(new URL("scripts/leave_open.ts", import.meta.url), camera0.path()), "3 frames\n");
});
