// For --driver: cameras that are not webcams.
import { DriverDevice, FrameSource } from "../../driver/mod.ts";

const device = () => new DriverDevice({ driver: "odd", card: "Odd" });

// Temperatures in hundredths of a kelvin, rising by 100 from each pixel to the next.
new FrameSource(device(), {
  name: "thermal",
  paced: false,
  formats: ["Y16", "RG10"].map((fourcc) => ({ fourcc, sizes: [{ width: 4, height: 4 }] })),
  fill({ planes: [{ data }] }, { format }) {
    const samples = Uint16Array.from({ length: 16 }, (_, n) => format.fourcc === "Y16" ? 29_315 + 100 * n : 1023);
    data.set(new Uint8Array(samples.buffer));
  },
});

// As tc358743: set to 640x480 while 720p50 comes in, and with no VIDIOC_G_PARM.
new FrameSource(device(), {
  name: "receiver",
  inputs: [{ name: "HDMI", timings: ["640x480p59.94", "1280x720p50"], detectTimings: () => "1280x720p50" }],
  formats: [{ fourcc: "GREY", sizes: { min: { width: 16, height: 16 }, max: { width: 1920, height: 1080 } } }],
  ioctls: { VIDIOC_G_PARM: null },
  fill() {},
});

const intervals = [[1001, 30_000], [3, 10], [2, 15], [7, 1]].map(([numerator, denominator]) => ({
  numerator,
  denominator,
}));
new FrameSource(device(), {
  name: "unusual",
  paced: false,
  inputs: [{ name: "Front door" }, { name: "Camera 0" }],
  formats: ["Y16-BE", "pBAA", "AR15-BE", "Z16", "0x00000001"].map((fourcc) => ({
    fourcc,
    sizes: [{ width: 8, height: 2 }],
    intervals,
    bufferSize: 64,
  })),
  fill() {},
});
