// What `open` does, for a directory of nodes that a test has made up.
import { Device } from "../../device/device.ts";
import { openFile } from "../../device/device_file.ts";
import { firstCamera as findFirstCamera } from "../../device/discovery/choice.ts";
import { TaskQueue } from "../../device/tasks.ts";

export const firstCamera = (nodes) => new TaskQueue().run(findFirstCamera(nodes));

export function openAmong(nodes, path) {
  const file = new TaskQueue().run(openFile(nodes, path));
  return file.tasks.run(Device.adopt(file, nodes));
}
