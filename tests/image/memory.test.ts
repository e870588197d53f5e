import { test } from "node:test";
import { assertGreater, assertLessOrEqual } from "../support/assert.ts";
import { outputOf } from "../support/child.ts";
import { scriptCommand } from "../support/machine.ts";

test("memory returns to its level after a huge picture", async () => {
  const { level, peak, after } = JSON.parse(await outputOf(scriptCommand(new URL("huge_picture.ts", import.meta.url))));
  assertGreater(peak - level, 150);
  assertLessOrEqual(after - level, 30, `${level} MB became ${after} MB, after a peak of ${peak} MB`);
});
