import { realpathSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { listDevices } from "../../mod.ts";
import { EXIT, Failure, fileError, usageError } from "../failure.ts";

/** Imports the files of `--driver`, and calls their default exports. Gives the first camera that they register. */
export async function loadDrivers(files: readonly string[]): Promise<string | undefined> {
  for (const file of new Set(files)) await runModule(file);
  const nodes = (await listDevices({ virtual: true })).filter(({ path }) => path.startsWith("virtual:"));
  if (nodes.length > 0) return nodes.find(({ camera }) => camera)?.path;
  throw usageError(
    `${files.join(" and ")} registered no device. A driver must make one when it is imported, or in a function that is `
      + "its default export, with the same copy of @vb2/v4l2 that this command is part of.",
  );
}

async function runModule(file: string): Promise<void> {
  let url: string;
  try {
    url = pathToFileURL(realpathSync(file)).href;
  } catch (error) {
    throw fileError("read", file, error);
  }
  try {
    const { default: start } = await import(url);
    if (typeof start === "function") await start();
  } catch (error) {
    const { message = String(error), stack = "" } = Object(error) as Partial<Error>;
    const line = RegExp(`${RegExp.escape(url.slice(url.lastIndexOf("/")))}:(\\d+)`).exec(stack)?.[1];
    throw new Failure(
      `The driver ${file} failed${line ? ` at line ${line}` : ""}: ${message.split("\n")[0]}`,
      EXIT.failed,
    );
  }
}
