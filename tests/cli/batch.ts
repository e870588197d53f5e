// Runs several command lines in one process, since starting one takes seconds in the kernel machine.
import { writeSync } from "node:fs";
import process from "node:process";
import { run } from "../../cli/run.ts";

process.setMaxListeners(0);
for (const words of JSON.parse(process.argv[2])) {
  const code = await run(words);
  writeSync(1, `\0${code}\0`);
  writeSync(2, "\0");
}
process.exit(0);
