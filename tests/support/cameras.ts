import { onKernel, vividCapture } from "./machine.ts";

/**
 * The cameras that one behavioural suite runs on: vivid inside the kernel machine, and the virtual one outside.
 * tests/device/uvcvideo.kernel.ts puts a USB webcam in their place.
 */
export const cameras = [false, true].map((multiplanar) => ({
  name: `${onKernel ? "vivid" : "the virtual camera"}, ${multiplanar ? "multi" : "single"}-planar`,
  multiplanar,
  /** The ways to capture besides mmap. */
  memories: ["userptr", "dmabuf", "read"],
  rgb: { fourcc: "RGB3", spelling: "rgb24" },
  switchControl: "horizontal_flip",
  /** How many starts and stops a test of leaks can afford. */
  rounds: 1000,
  path: () => onKernel ? vividCapture({ multiplanar }) : `virtual:camera?multiplanar=${multiplanar}`,
}));

/** A picture that every camera grants, small enough for emulation. */
export const SMALL = { format: "YUYV", width: 320, height: 180, fps: 30 };

export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
