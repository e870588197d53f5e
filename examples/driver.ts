// A complete capture driver, and an application that uses it as it would use any camera.
import { open } from "@vb2/v4l2";
import { V4L2_CID_BRIGHTNESS } from "@vb2/v4l2/abi";
import { DriverDevice, FrameSource } from "@vb2/v4l2/driver";

/** Plugs in a camera that shows ripples. Applications open it as `virtual:ripples`. */
export function plugInRipples(): DriverDevice {
  const device = new DriverDevice({ driver: "ripples", card: "Ripple Camera" });
  const brightness = device.controls.integer({
    id: V4L2_CID_BRIGHTNESS,
    name: "Brightness",
    min: 64,
    max: 191,
    default: 128,
  });

  new FrameSource(device, {
    name: "ripples",
    formats: [{ fourcc: "GREY", sizes: [{ width: 320, height: 240 }, { width: 160, height: 120 }], rates: [60, 30] }],
    fill(buffer, port) {
      const { width, height } = port.format;
      const { data, stride } = port.picture(buffer).planes[0]!;
      for (let y = 0; y < height; y++) {
        for (let x = 0; x < width; x++) {
          const distance = Math.hypot(x - width / 2, y - height / 2);
          data[y * stride + x] = brightness.value + 64 * Math.sin((distance - buffer.sequence) / 4);
        }
      }
    },
  });
  return device;
}

// `v4l2 <command> --driver examples/driver.ts` calls this.
export default plugInRipples;

if (import.meta.main) {
  using _driver = plugInRipples();
  using camera = await open("virtual:ripples");
  camera.controls.set("brightness", 180);
  for await (const frame of camera.frames({ width: 160, height: 120, fps: 30 })) {
    console.log(`frame ${frame.sequence}: ${frame.data.length} bytes, the first of them ${frame.data[0]}`);
    if (frame.sequence >= 4) break;
  }
}
