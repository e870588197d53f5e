// Prints why a Worker cannot open the main thread's device. The argument picks Node's kind of Worker or the web's.
import process from "node:process";
import { isMainThread, Worker as NodeWorker } from "node:worker_threads";
import { DriverDevice } from "../../../driver/mod.ts";
import { open } from "../../../mod.ts";

if (isMainThread && !("WorkerGlobalScope" in globalThis)) {
  new DriverDevice({ driver: "mine" }).registerNode({ name: "mine" });
  if (process.argv[2] === "node") new NodeWorker(new URL(import.meta.url));
  else new Worker(import.meta.url, { type: "module" });
} else {
  console.log(await open("virtual:mine").then(() => "opened", ({ code, message }) => `${code} ${message}`));
  globalThis.close?.();
}
