import { Buffer } from "node:buffer";
import { execFileSync } from "node:child_process";
import { accessUnits } from "../../video/mod.ts";

/** FFmpeg's options for H.264 as a camera makes it, at the least cost. */
export const X264: readonly string[] =
  "-c:v libx264 -preset ultrafast -tune zerolatency -threads 1 -sc_threshold 0 -pix_fmt yuv420p".split(" ");

/** The access units of a moving test picture from FFmpeg. Noise makes them as large as the bitrate allows. */
export async function makeClip({ size = "320x240", frames = 30, gop = 10, bitrate = 0 } = {}): Promise<Buffer[]> {
  const source = `testsrc2=s=${size}:r=30${bitrate ? ",noise=alls=40:allf=t" : ""}`;
  const rate = bitrate ? ["-b:v", `${bitrate}`, "-maxrate", `${bitrate}`, "-bufsize", `${bitrate / 4}`] : [];
  const args = ["-v", "error", "-f", "lavfi", "-i", source, "-frames:v", `${frames}`, ...X264, "-g", `${gop}`, ...rate];
  const bytes = execFileSync("ffmpeg", [...args, "-f", "h264", "-"], { maxBuffer: 1 << 28 });
  return (await Array.fromAsync(accessUnits([bytes], "H264"))).map(({ data }) => Buffer.from(data));
}
