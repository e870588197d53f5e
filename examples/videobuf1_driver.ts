// A camera driver in the manner of the first-generation videobuf: four callbacks, a list of waiting buffers, and a
// timer in place of the frame interrupt. The same program then captures from it.
import { open } from "@vb2/v4l2";
import { DriverDevice, Port } from "@vb2/v4l2/driver";
import { type VideoBuffer, VideobufQueue } from "@vb2/v4l2/vb2";

using device = new DriverDevice({ driver: "fader" });
const port = new Port(device, { formats: [{ fourcc: "GREY", sizes: [{ width: 320, height: 240 }] }] });
const frameSize = (): number => port.format.width * port.format.height;
const waiting = new Set<VideoBuffer>();

const queue: VideobufQueue = port.queue = new VideobufQueue({
  setup: (count) => ({ size: frameSize(), count: Math.max(count, 2) }),
  prepare(buffer) {
    const { width, height } = port.format;
    Object.assign(queue.info(buffer), { width, height, size: frameSize() });
  },
  queue: (buffer) => void waiting.add(buffer),
  release: (buffer) => void waiting.delete(buffer),
});

device.timers.every(1000 / 30, (count, time) => {
  const [buffer] = waiting;
  if (buffer === undefined) return;
  waiting.delete(buffer);
  const info = queue.info(buffer);
  info.activate();
  buffer.planes[0].data.fill(count * 8 % 256, 0, info.width * info.height);
  buffer.sequence = count;
  buffer.timestamp = time;
  buffer.done();
});

const node = device.registerNode({ name: "fader", ports: [port] });

using camera = await open(node.path);
let left = 5;
for await (const frame of camera.frames()) {
  console.log(`frame ${frame.sequence}: ${frame.data.length} bytes of brightness ${frame.data[0]}`);
  if (--left === 0) break;
}
