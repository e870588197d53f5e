// Runs under libcamerify, and checks what a program on a Pi would do. It ends with "ok", or throws.
import { once } from "node:events";
import process from "node:process";
import { monotonicMicroseconds } from "../../../ffi/clock.ts";
import { listDevices, open } from "../../../mod.ts";
import { assert, assertEquals, assertGreater } from "../../support/assert.ts";
import { sleep } from "../../support/cameras.ts";
import { vimc, vividCapture } from "../../support/machine.ts";
import { deviceResources } from "../../support/resources.ts";

// Any smaller, and the sensor has no room for its counter.
const PICTURE = { format: "RGB3", width: 384, height: 288, timeout: 60_000 };

// The test holds the camera as another libcamera program would, and lets go when it reads the code.
console.log(await open(vimc()).then(() => "opened", (error) => error.code));
await once(process.stdin.resume(), "end");

const listed = await listDevices();
const driverOf = (path) => listed.find((device) => device.path === path).driver;
assertEquals([driverOf(vimc()), driverOf(vividCapture())], ["libcamera", "vivid"]);
assertEquals(listed.filter(({ driver, camera }) => driver === "libcamera" && camera).length, 1);
const before = deviceResources();

/** Reads frames that must each be newer than `since` and than the one before. */
async function readFresh(stream, count, since) {
  while (count-- > 0) {
    using frame = await stream.read();
    assertGreater(frame.timestamp, since);
    assert(frame.data.some((byte) => byte !== 0));
    since = frame.timestamp;
  }
}

{
  await using camera = await open(vimc());
  for (let round = 0; round < 2; round++) {
    const started = monotonicMicroseconds();
    await using stream = round === 0 ? camera.capture(PICTURE) : await camera.captureAsync(PICTURE);
    assertEquals([stream.format.width, stream.format.height], [PICTURE.width, PICTURE.height]);
    // The sensor draws a counter, so a buffer that was filled again would show it.
    const held = await stream.read();
    assertGreater(held.timestamp, started);
    const picture = held.data.slice();
    await readFresh(stream, 10, held.timestamp);
    assertEquals(Buffer.compare(held.data, picture), 0);
    held.release();
    const pictures = new Set();
    for (let count = 0; count < 9; count++) {
      using frame = await stream.read();
      pictures.add(Buffer.from(frame.data).toString("latin1"));
    }
    assertEquals(pictures.size, 9);
    // Pictures are left unread, which libcamera would hand to the next stream.
    await sleep(300);
  }
}
assertEquals(deviceResources(), before);

// The camera is left streaming, as by a program that just exits.
const started = monotonicMicroseconds();
await readFresh((await open(vimc())).capture(PICTURE), 3, started);
console.log("ok");
process.exit();
