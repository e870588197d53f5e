// A virtual device behind a handle that has background calls, as a kernel node's has. Each is made a timer later, or
// when the test lets it through, and holds the driver's lock until then.
import { Device } from "../../device/device.ts";
import { DeviceFile } from "../../device/device_file.ts";
import { openVirtual } from "../../driver/registry.ts";
import * as abi from "../../ffi/abi/mod.ts";
import { patched } from "./internals.ts";
import { lookalikes } from "./rig.ts";

const NAMES = new Map(Object.entries(abi).filter(([name]) => /^VIDIOC_/.test(name)).map(([name, id]) => [id, name]));
const QUICK = /QBUF|DQEVENT|EXPBUF|ENUM_F/;

class Slowness {
  /** The background calls that have been made, as "VIDIOC_STREAMON", "open" or "close". */
  calls = [];
  /** What would have stopped the event loop: slow calls on this thread, and any call under the lock. */
  blocked = [];
  locked;
  #holds = new Map();

  /** Keeps the next such call from returning until `release()`. `arrived` resolves when it has been started. */
  hold(name) {
    const [arrival, release] = [Promise.withResolvers(), Promise.withResolvers()];
    this.#holds.set(name, () => (arrival.resolve(), release.promise));
    return { arrived: arrival.promise, release: release.resolve };
  }

  start(name, call) {
    const delay = this.#holds.get(name)?.();
    this.#holds.delete(name);
    const unlock = Promise.withResolvers();
    this.locked = unlock.promise;
    let outcome;
    const finish = () => {
      if (outcome) return;
      this.calls.push(name);
      try {
        outcome = { value: call() };
      } catch (error) {
        outcome = { error };
      }
      if (this.locked === unlock.promise) this.locked = undefined;
      unlock.resolve();
    };
    const turn = () => new Promise((resolve) => setImmediate(resolve));
    return {
      done: Promise.race([delay ?? turn(), unlock.promise]).then(finish).then(turn),
      result: () => {
        if (!outcome) this.blocked.push(`waiting for ${name}`);
        finish();
        if ("error" in outcome) throw outcome.error;
        return outcome.value;
      },
    };
  }

  wrap(handle) {
    const changed = {
      ioctl: (request, argument) => {
        if (this.locked || !QUICK.test(NAMES.get(request))) this.blocked.push(NAMES.get(request));
        return handle.ioctl(request, argument);
      },
      wait: (events, wake) => {
        let cancelled = false;
        const cancel = handle.wait(events, async (ready) => {
          while (this.locked) await this.locked;
          if (!cancelled) wake(ready);
        });
        return () => (cancelled = true, cancel());
      },
      reopen: () => (this.blocked.push("open"), this.wrap(handle.reopen())),
      close: () => (this.blocked.push("close"), handle.close()),
      startIoctl: (request, argument) => this.start(NAMES.get(request), () => handle.ioctl(request, argument)),
      startPoll: (events) => this.start("poll", () => handle.poll(events, 0)),
      startReopen: () => this.start("open", () => this.wrap(handle.reopen())),
      startClose: () => this.start("close", () => handle.close()),
    };
    return patched(handle, Object.defineProperty(changed, "locked", { get: () => this.locked }));
  }
}

/** Opens a virtual device as a slow one. After a replug it is found again if its name starts with `prefix`. */
export async function openSlowly(path, prefix = "none") {
  const slow = new Slowness();
  const plain = lookalikes(prefix);
  const nodes = { ...plain, startOpen: (name) => slow.start("open", () => slow.wrap(plain.open(name))) };
  const file = new DeviceFile(slow.wrap(await openVirtual(path)));
  const device = await file.tasks.start(Device.adopt(file, nodes));
  return { device, slow, [Symbol.asyncDispose]: () => device.closeAsync() };
}
