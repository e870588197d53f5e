// The public API as text: the declaration of every export, without its prose. `npm run api` rewrites the snapshot that
// a test compares it with. The ABI is left to its own test, against the C compiler.

import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { projectRoot, run } from "./run.ts";

export const SNAPSHOT: string = `${projectRoot}tests/project/public_api.txt`;

const DECLARATION =
  /^(?:\/\*\*(?:[^*]|\*(?!\/))*\*\/\n)?export (?:declare )?(?:abstract )?(?:class|const|function|interface|type) (\w+).*\n(?:[ }].*\n)*/gm;

/** The files of the base classes that no entry exports. */
const BASES = ["device/closable.d.ts", "device/signal/receiver.d.ts"];

/** A class with the members of such a base written out, since users can call those too. */
function withInherited(source: string, file: string): string {
  const [clause = "", base, mode = ""] = / extends (\w+)(?:<(\w+)>)?(?=.* \{\n)/.exec(source) ?? [];
  if (base === undefined || !file.includes("/device/")) return source;
  const text = BASES.map((path) => readFileSync(file.replace(/device\/.*/, path), "utf8")).join("");
  const [declaration] = [...text.matchAll(DECLARATION)].find(([, name]) => name === base) ?? [];
  if (declaration === undefined) return source;
  const members = withInherited(declaration, file).replace(/^[^]*?\{\n/, "").replace(/\bMode\b/g, mode);
  return source.replace(clause, "").replace(/\}\n$/, () => members);
}

/** The declarations that a `.d.ts` file exports, its own and those that it passes on, by name. */
function declarationsOf(file: string, only?: string[]): [string, string][] {
  const text = readFileSync(file, "utf8");
  const wanted = (name: string): boolean => only?.includes(name) ?? true;
  const found = [...text.matchAll(DECLARATION)]
    .map(([source, name = ""]): [string, string] => [name, withInherited(source, file)]);
  for (const [, list = "", stem] of text.matchAll(/^export (?:type )?{([^}]*)} from "(.*)\.ts";/gm)) {
    const names = (list.match(/\w+(?=\s*(?:,|$))/g) ?? []).filter(wanted);
    if (names.length > 0) found.push(...declarationsOf(join(dirname(file), `${stem}.d.ts`), names));
  }
  const missing = only?.find((name) => !found.some(([other]) => other === name));
  if (missing) throw new Error(`${file} declares no ${missing}`);
  return found.filter(([name]) => wanted(name));
}

/** The public API with its JSDoc. Members marked as internal are left out. */
export function documentedApi(): string {
  const { exports } = JSON.parse(readFileSync(`${projectRoot}deno.json`, "utf8")) as {
    exports: Record<string, string>;
  };
  const built = mkdtempSync(`${tmpdir()}/api-`);
  try {
    run(`${projectRoot}node_modules/.bin/tsc`, [
      "-p",
      `${projectRoot}tools/package`,
      "--emitDeclarationOnly",
      "--outDir",
      built,
    ]);
    return Object.entries(exports).filter(([subpath]) => subpath !== "./abi" && subpath !== "./cli").map(
      ([subpath, file]) => {
        const declarations = declarationsOf(join(built, file.replace(/\.ts$/, ".d.ts")));
        const sorted = declarations.sort(([a], [b]) => a.localeCompare(b, "en")).map(([, source]) => source);
        return `// @vb2/v4l2${subpath.slice(1)}\n\n${sorted.join("").replace(/^ *(#private;|private .*)\n/gm, "")}`;
      },
    ).join("\n");
  } finally {
    rmSync(built, { recursive: true });
  }
}

export function withoutProse(api: string): string {
  return api.replace(/\/\*\*[^]*?\*\/\s*/g, "").replace(/^export (declare )?/gm, "");
}

if (import.meta.main) writeFileSync(SNAPSHOT, withoutProse(documentedApi()));
