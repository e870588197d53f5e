// For --driver: wave5's decoder, and an encoder that answers with real H.264, whose headers come once and alone.
import { Port } from "../../driver/mod.ts";
import { accessUnits, inspectAccessUnit } from "../../video/mod.ts";
import { emit, offers, plugCodec, wave5Decoder } from "../device/board_codecs.ts";
import { encoded } from "../video/support.ts";

const units = await Array.fromAsync(accessUnits([encoded("H264", "bframes=0", { size: "64x48" })], "H264"));
const [first, ...rest] = units.map(({ data }) => data);
const last = inspectAccessUnit(first, "H264").parameterSets.at(-1);
const split = last.byteOffset + last.length - first.byteOffset;
const buffers = [first.subarray(0, split), first.subarray(split), ...rest];

(await wave5Decoder()).device.close();
const encoder = await plugCodec("replay", { name: "h264", codec: "encoder" }, (driver) => {
  let sent = 0;
  return {
    output: new Port(driver, { direction: "output", formats: offers("NV12") }),
    capture: new Port(driver, { formats: offers("H264") }),
    run(context) {
      emit(context, buffers[sent]);
      if (sent++ > 0) return context.finishFrame();
      context.destinations.finish();
      context.finishJob();
    },
  };
});
encoder.device.close();
