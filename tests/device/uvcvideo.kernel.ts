// The behavioural suite on the real uvcvideo. Its files share one process and one webcam, since each is slow to start.
import { cameras } from "../support/cameras.ts";
import { plugWebcam } from "../support/webcam.ts";

const webcam = await plugWebcam({ formats: ["YUYV", "NV12", "GREY", "BGR3", "MJPG"] });

cameras.splice(0, Infinity, {
  name: "uvcvideo",
  path: () => webcam.path,
  multiplanar: false,
  memories: ["userptr", "dmabuf"],
  rgb: { fourcc: "BGR3", spelling: "bgr24" },
  switchControl: "exposure_dynamic_framerate",
  rounds: 10,
});

for (const suite of ["capture", "ownership", "dmabuf", "delivery", "events", "cleanup"]) {
  await import(`./${suite}.both.test.ts`);
}
