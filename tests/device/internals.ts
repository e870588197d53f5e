// What `open` does, for a directory of nodes that a test has made up.
import { Device } from "../../device/device.ts";
import { DeviceFile, openFile } from "../../device/device_file.ts";
import { firstCamera as findFirstCamera } from "../../device/discovery/listing.ts";
import { TaskQueue } from "../../device/tasks.ts";
import { openRegistered } from "../../driver/registry.ts";
import { lookalikes } from "./rig.ts";

export const firstCamera = (nodes) => new TaskQueue().run(findFirstCamera(nodes));

export function openAmong(nodes, path) {
  const file = new TaskQueue().run(openFile(nodes, path));
  return file.tasks.run(Device.adopt(file, nodes));
}

/** A handle with some of its members replaced. */
export function patched(handle, changed) {
  return new Proxy({}, { get: (_, key) => key in changed ? changed[key] : handle[key]?.bind?.(handle) ?? handle[key] });
}

/** Opens a virtual node behind a handle that `change` gives other members. */
export function openWith(path, change, nodes = lookalikes("none")) {
  const handle = openRegistered(path);
  const file = new DeviceFile(patched(handle, change(handle)));
  return file.tasks.run(Device.adopt(file, nodes));
}
