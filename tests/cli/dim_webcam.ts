// For --driver: a webcam that states 30 fps and stamps 15, with no gap in its sequence. Its YUYV is slow at 1080p.
import { DriverDevice, FrameSource } from "../../driver/mod.ts";
import { encodeJpeg } from "../../image/mod.ts";
import { flat } from "../video/support.ts";

const sizes = (fastest) => [{ width: 64, height: 48, rates: [30, 5] }, { width: 1920, height: 1080, rates: [fastest] }];

new FrameSource(new DriverDevice({ driver: "dim", card: "Dim Webcam" }), {
  name: "dim",
  paced: false,
  formats: [{ fourcc: "YUYV", sizes: sizes(5) }, { fourcc: "MJPG", sizes: sizes(30) }],
  fill(buffer, { format: { fourcc, width, height } }) {
    buffer.timestamp = 1e9 + Math.round(buffer.sequence * 1e6 / 15);
    if (fourcc !== "MJPG") return;
    const [plane] = buffer.planes;
    plane.bytesUsed = encodeJpeg(flat(buffer.sequence, 0, { width, height }), { into: plane.data }).length;
  },
});
