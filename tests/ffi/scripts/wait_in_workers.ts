// Starts workers that each wait once and end in one of three ways, and prints how much each round of them left behind.
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { POLLIN } from "../../../ffi/handle.ts";
import { KernelHandle } from "../../../ffi/kernel_handle.ts";
import { libc, O_NONBLOCK } from "../../../ffi/libc.ts";
import { runtime } from "../../support/machine.ts";
import { descriptors, mappings } from "../../support/resources.ts";

const ROUNDS = 3;

async function runWorkers(rounds) {
  while (rounds-- > 0) {
    for (const ending of ["by itself", "terminated when closed", "terminated when open"]) {
      const worker = new Worker(new URL(import.meta.url), { workerData: ending });
      if (ending === "by itself") await once(worker, "exit");
      else await once(worker, "message").then(() => worker.terminate());
    }
  }
}

async function waitOnce() {
  const handle = new KernelHandle(libc().eventfd(1, O_NONBLOCK), "eventfd");
  await new Promise((resolve) => handle.wait(POLLIN, resolve));
  return handle;
}

const held = () => descriptors().size + mappings().filter(({ name }) => name.includes("[aio]")).length;

if (isMainThread) {
  await runWorkers(1);
  await sleep(200);
  // Deno keeps the one eventfd that it was reading for a Worker that is terminated with a handle open.
  const before = held() + (runtime === "deno" ? ROUNDS : 0);
  await runWorkers(ROUNDS);
  for (let round = 0; round < ROUNDS; round++) (await waitOnce()).close();
  // Threads go on closing for a moment.
  for (let tries = 0; tries < 100 && held() >= before + ROUNDS; tries++) await sleep(50);
  // Rounded down, since Deno opens a pair of its own, once.
  console.log(`${Math.max(0, Math.floor((held() - before) / ROUNDS))} left`);
} else {
  const handle = await waitOnce();
  if (workerData === "terminated when closed") handle.close();
  else if (workerData === "terminated when open") handle.wait(0, () => {});
  if (workerData !== "by itself") {
    setInterval(() => {}, 1000);
    parentPort.postMessage("ready");
  }
}
