import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { projectRoot } from "../../tools/run.ts";
import { assertEquals, assertGreater } from "../support/assert.ts";

const PUBLIC_API = [
  "mod.ts",
  ...["ffi/abi", "vb2", "m2m", "driver", "image", "server", "uvc", "video"].map((folder) => `${folder}/mod.ts`),
];

/** What each folder may import besides itself. The first match counts. */
const RULES = {
  "ffi/abi/": [],
  "ffi/": [],
  "common/": [],
  "image/": ["common/", "ffi/"],
  "video/": ["common/", "ffi/", "image/"],
  "vb2/": ["common/", "ffi/"],
  "m2m/": ["common/", "ffi/", "vb2/"],
  "driver/": ["common/", "ffi/", "vb2/", "m2m/", "image/", "video/"],
  "device/": ["common/", "ffi/", "image/"],
  "uvc/": [...PUBLIC_API, "common/", "ffi/"],
  "server/": [...PUBLIC_API, "common/", "ffi/sockets.ts"],
  "cli/": [...PUBLIC_API, "common/", "deno.json", "package.json"],
};

const sources = [
  ...new Set(
    Object.keys(RULES).flatMap((folder) =>
      readdirSync(projectRoot + folder, { recursive: true }).filter((name) => name.endsWith(".ts")).map((name) =>
        folder + name
      )
    ),
  ),
];

const codeOf = (file) => readFileSync(projectRoot + file, "utf8").replace(/^\s*(\/\/|\/?\*).*$/gm, "");

function importsOf(file, pattern = /(?:from|import)\s*\(?"([^"]+)"/g) {
  return [...codeOf(file).matchAll(pattern)].map(([, name]) => name.startsWith(".") ? join(dirname(file), name) : name);
}

test("each folder imports only the layers below it", () => {
  assertGreater(sources.length, 100);
  const breaches = sources.flatMap((file) => {
    const folder = Object.keys(RULES).find((folder) => file.startsWith(folder));
    return importsOf(file).filter((target) => /\.(ts|json)$/.test(target))
      .filter((target) => ![folder, ...RULES[folder]].some((allowed) => target.startsWith(allowed)))
      .map((target) => `${file} imports ${target}`);
  });
  assertEquals(breaches, []);
});

test("only ffi/ names a runtime's FFI", () => {
  const users = sources.filter((file) => /bun:ffi|\bdlopen\b|UnsafePointer/.test(codeOf(file)));
  assertGreater(users.length, 0);
  assertEquals(users.filter((file) => !file.startsWith("ffi/")), []);
});

const staticImportsOf = (file) => importsOf(file, /^(?:import|export) (?!type )[^;]*?"([^"]+)";/gm);

test("no module imports itself through others", () => {
  const circles = [];
  const done = new Set();
  function visit(file, trail) {
    if (trail.includes(file)) circles.push([...trail.slice(trail.indexOf(file)), file].join(" > "));
    else if (file.endsWith(".ts") && !done.has(file)) {
      for (const target of staticImportsOf(file)) visit(target, [...trail, file]);
      done.add(file);
    }
  }
  for (const file of sources) visit(file, []);
  assertGreater(done.size, 100);
  assertEquals(circles, []);
});

test("the main entry loads no driver, server, codec or dependency", () => {
  const loaded = new Set(["mod.ts", "device/device.ts"]);
  for (const file of loaded) {
    if (!file.endsWith(".ts")) continue;
    for (const target of staticImportsOf(file)) loaded.add(target);
  }
  assertGreater(loaded.size, 30);
  assertEquals(
    [...loaded].filter((file) =>
      /^(driver|vb2|m2m|server|cli|uvc|video)\/|^zod|^mediabunny|wasm|turbojpeg|image\/jpeg\.ts/.test(file)
    ),
    [],
  );
});
