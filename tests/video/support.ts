import { Buffer } from "node:buffer";
import { spawnSync } from "node:child_process";
import { describeFormat, formatSize, pictureOf } from "../../image/mod.ts";
import { VideoWriter } from "../../video/mod.ts";
import { assertEquals } from "../support/assert.ts";

function run(program, args, input) {
  const { status, stdout, stderr } = spawnSync(program, ["-v", "error", ...args], { input, maxBuffer: 1 << 28 });
  assertEquals({ status, stderr: `${stderr}` }, { status: 0, stderr: "" });
  return stdout;
}

/** What FFmpeg writes to a pipe, given `input` through another. It must have no complaint. */
export const ffmpeg = (line, input?) => run("ffmpeg", [...line.split(" "), "-"], input);

/** FFprobe's view of a file, or of bytes through a pipe: its one stream, its packets and its container. */
export function ffprobe(source) {
  const [path, input] = typeof source === "string" ? [source] : ["-", source];
  const args = ["-show_streams", "-show_packets", "-show_format", "-of", "json", path];
  const { streams: [stream], packets, format } = JSON.parse(`${run("ffprobe", args, input)}`);
  return { stream, packets, format };
}

/** A short H.264 or HEVC byte stream of moving pictures. */
export function encoded(codec, parameters, { frames = 8, size = "128x128" } = {}) {
  const [library, type] = codec === "H264" ? ["x264", "h264"] : ["x265", "hevc"];
  const quiet = codec === "H264" ? "" : ":log-level=0";
  return ffmpeg(
    `-f lavfi -i testsrc2=s=${size} -frames:v ${frames} -pix_fmt yuv420p -c:v lib${library} -preset superfast `
      + `-${library}-params ${parameters}${quiet} -f ${type}`,
  );
}

/** A checksum of each picture that FFmpeg decodes. */
export const checksums = (bytes) => `${ffmpeg("-i - -fps_mode passthrough -f framecrc", bytes)}`.match(/0x\w{8}$/gm);

export function* inChunks(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

/** A flat picture of 16x16 grey, or of what `format` says, taken at `milliseconds`. */
export function flat(value, milliseconds?, format = {}) {
  const described = describeFormat({ fourcc: "GREY", width: 16, height: 16, ...format });
  const picture = pictureOf(new Uint8Array(formatSize(described)).fill(value), described);
  return { ...picture, timestamp: milliseconds === undefined ? undefined : 5e9 + 1000 * milliseconds };
}

/** Writes frames to a path, or with none through a web stream, which cannot seek. */
export async function written(frames, options, path?) {
  const [chunks, warnings] = [[], []];
  const target = path ?? new WritableStream({ write: (chunk) => void chunks.push(chunk) });
  const writer = new VideoWriter(target, { ...options, onWarning: (text) => warnings.push(text) });
  for await (const frame of frames) await writer.write(frame);
  await writer.close();
  return { bytes: Buffer.concat(chunks), warnings: warnings.join("\n"), stats: writer.stats };
}
