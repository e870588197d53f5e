/** The types of video file. `"raw"` is frames end to end, as the device gives them but without padding. */
export type VideoType = "mkv" | "mp4" | "y4m" | "mjpeg" | "h264" | "hevc" | "fwht" | "raw";

/** What marks a type of file, and what it holds. */
export interface VideoTypeInfo {
  /** The endings of its names, without the dot. */
  readonly extensions: readonly string[];
  /** The compressed formats that it stores as they are. */
  readonly codecs: readonly string[];
}

/** Each type of file that a `VideoWriter` writes. */
export const VIDEO_TYPES: Readonly<Record<VideoType, VideoTypeInfo>> = {
  mkv: { extensions: ["mkv"], codecs: ["H264", "HEVC", "MJPG", "JPEG"] },
  mp4: { extensions: ["mp4", "m4v"], codecs: ["H264", "HEVC"] },
  y4m: { extensions: ["y4m"], codecs: [] },
  mjpeg: { extensions: ["mjpeg", "mjpg", "jpg", "jpeg"], codecs: ["MJPG", "JPEG"] },
  h264: { extensions: ["h264", "264"], codecs: ["H264"] },
  hevc: { extensions: ["hevc", "h265", "265"], codecs: ["HEVC"] },
  fwht: { extensions: ["fwht"], codecs: ["FWHT"] },
  raw: { extensions: ["raw", "yuv", "rgb", "bin"], codecs: [] },
};

/** The type that a file's name stands for, if any. */
export function videoTypeOf(path: string): VideoType | undefined {
  const extension = /[^/]\.(\w+)$/.exec(path)?.[1]?.toLowerCase() ?? "";
  return (Object.keys(VIDEO_TYPES) as VideoType[]).find((type) => VIDEO_TYPES[type].extensions.includes(extension));
}
