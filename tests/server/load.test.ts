import { test } from "node:test";
import { endure } from "../../bench/server/crowd.ts";
import { assertEquals, assertGreater, assertLess } from "../support/assert.ts";
import { hosts } from "./support.ts";

async function assertEndures(host, route, seconds, share) {
  const { remaining, captured, fewest, missedByEachStalled, megabytes: { early, late } } = await endure(
    host,
    route,
    seconds,
  );
  const memory = `${early.toFixed(1)} then ${late.toFixed(1)} MB`;
  console.log(`${hosts[host][0]} ${route}: ${Math.round(fewest)} of ${captured} frames, ${memory}`);
  assertEquals(remaining, 200);
  assertGreater(captured, 5 * seconds);
  assertGreater(missedByEachStalled, captured / 4, "the stalled viewers did stall");
  assertGreater(fewest, share * captured);
  // Queueing for the stalled viewers would add about 20 MB a second.
  assertLess(late - early, 24);
}

test("of 200 viewers, 50 stall for a minute: the rest get the camera's rate, and memory stays level", {
  timeout: 180_000,
}, async () => {
  await Promise.all(hosts.map((_, host) => assertEndures(host, "/stream", 60, 0.95)));
});

// bench/server/h264_soak.ts does this for a minute.
test("of 200 H.264 viewers, 50 stall: the rest get the camera's rate, and memory stays level", async () => {
  await assertEndures(0, "/stream.mp4", 9, 0.85);
});
