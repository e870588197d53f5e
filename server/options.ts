import type { Memory } from "../mod.ts";

/**
 * A control's value, the label of a menu item, `"default"`, or `"auto"`, which turns on the control's automatic
 * companion instead. A value turns that companion off.
 */
export type ControlSetting = number | boolean | string;

/** One camera, and what is done to its pictures. */
export interface CameraOptions {
  /** A path for `open`. It need not exist yet. Default: the first real camera. */
  readonly device?: string;
  /** The input to select, by index or by name. Default: as the device has it. */
  readonly input?: number | string;
  /**
   * A fourcc or a usual spelling of one: JPEG, a raw format, or `"H264"`, which only the H.264 routes can serve. One that
   * the camera lacks is logged and replaced by the default: JPEG if the camera offers it, or else a raw format.
   */
  readonly format?: string;
  /** In pixels. The nearest that the device has is used. */
  readonly width?: number;
  /** In pixels. The nearest that the device has is used. */
  readonly height?: number;
  /** Frames per second. If the device cannot go as slowly, frames are left out. Default: as the device has it. */
  readonly fps?: number;
  /** How many device buffers to ask for. Default: 4. */
  readonly buffers?: number;
  /** Whose memory holds the frames. Default: `"mmap"`. */
  readonly memory?: Memory;
  /** Whether the size is that of the HDMI or DVI signal, whatever `width` and `height` say. Default: false. */
  readonly dvTimings?: boolean;
  /** The analogue standard to select, such as `"PAL"`. Default: the one that the device detects, or has. */
  readonly standard?: string;
  /** The EDID to load into an HDMI receiver: its bytes, or a built-in one. Default: as the device has it. */
  readonly edid?: Uint8Array | "720p" | "1080p";
  /** Whether to set up the node's media pipeline before each start, or the name of the sensor to set it up from. */
  readonly pipeline?: boolean | string;
  /**
   * Milliseconds without a frame after which viewers get the placeholder and the capture is restarted. Default: 1,000
   * for the one and 5,000 for the other, or three frames if that is longer.
   */
  readonly timeout?: number;
  /** Whether to keep waiting after a timeout, instead of restarting the capture. Default: false. */
  readonly persistent?: boolean;
  /**
   * Milliseconds between attempts to open and start the device. While the device itself fails to start, the wait doubles
   * each time, up to 16 times this. Default: 1,000.
   */
  readonly retryDelay?: number;
  /** Controls by name, set each time the device is opened. One that the device refuses is logged and passed over. */
  readonly controls?: Readonly<Record<string, ControlSetting>>;
  /**
   * What encodes raw frames: `"cpu"`; `"m2m"`, the first mem2mem JPEG encoder, or the path of one; or `"camera"`, which
   * also asks a camera that sends JPEG for `quality`. An encoder that is missing or fails gives way to the CPU, which
   * also encodes all edited pictures. Default: `"auto"`, a mem2mem encoder where there is one.
   */
  readonly encoder?: "auto" | "cpu" | "camera" | "m2m" | `/${string}` | `virtual:${string}`;
  /** JPEG quality, from 1 to 100. Default: 80. */
  readonly quality?: number;
  /** The most encoding threads. They start as they are needed; 0 encodes on the event loop. Default: one per core. */
  readonly workers?: number;
  /** How many identical frames in a row to leave out before sending one again. Default: 0. */
  readonly dropSameFrames?: number;
  /** Whether to take only one frame a second while nobody watches. Default: false. */
  readonly slowdown?: boolean;
  /** Milliseconds with no viewer and no snapshot after which the camera is turned off until the next. Default: never. */
  readonly sleepAfter?: number;
  /** How many frames to leave out after each start, while exposure settles. Default: 10 with `sleepAfter`, else 0. */
  readonly warmup?: number;
  /** Degrees clockwise, after the flips. The camera's own control does it if there is one, and else a thread. */
  readonly rotate?: 0 | 90 | 180 | 270;
  /** Whether to swap left and right, in the camera if it can. Default: as the camera has it. */
  readonly flipHorizontal?: boolean;
  /** Whether to swap top and bottom, in the camera if it can. Default: as the camera has it. */
  readonly flipVertical?: boolean;
  /** The most pixels across the streams. A larger picture is scaled down in proportion, and snapshots keep their size. */
  readonly streamWidth?: number;
  /** The most pixels down the streams, as for `streamWidth`. */
  readonly streamHeight?: number;
  /** Whether a JPEG camera's pictures get `quality` too: by its control, or else by encoding again. Default: false. */
  readonly recompress?: boolean;
  /**
   * A line for the top left corner, such as `"Door %F %T"`. It may have ASCII, `°`, accented Latin letters (drawn without
   * their accents), and the local time as strftime's `%Y %y %m %d %H %M %S %F %T %z %%`.
   */
  readonly text?: string;
  /**
   * Spreads grey, depth or Bayer samples from black to white: those from `low` to `high`, or with `true` each picture's
   * own range. Thermal and depth cameras need it. Default: false.
   */
  readonly stretch?: boolean | { readonly low: number; readonly high: number };
  /** Whether to deinterlace raw frames that are interlaced or hold a single field. Default: true. */
  readonly deinterlace?: boolean;
  /** Whether RGB3 frames really hold BGR3, and the reverse, as from some HDMI receivers. Default: false. */
  readonly swapRgb?: boolean;
  /** Whether to pass on JPEG frames that lack their end, instead of leaving them out. Default: false. */
  readonly allowTruncated?: boolean;
  /** The path of the mem2mem device that makes H.264 for a camera that sends none. Default: the first that can. */
  readonly h264Encoder?: string;
  /** That encoder's bits per second. Default: 5,000,000. */
  readonly h264Bitrate?: number;
  /** That encoder's frames from one key frame to the next. Default: those of one second. */
  readonly h264Gop?: number;
  /** The JPEG to show while the camera is away. Default: "no signal", at the size of the camera's pictures. */
  readonly placeholder?: Uint8Array;
}

/** Something that an operator would want to know. A problem that repeats is reported once. */
export interface LogEntry {
  /** `"error"` when a camera is away or a request failed, `"warning"` when the server carries on some other way. */
  readonly level: "info" | "warning" | "error";
  /** One line of text. */
  readonly message: string;
  /** The camera's name, where it is about one. */
  readonly camera?: string;
}

/** What to serve, and to whom. The camera options describe the only camera, or are the defaults for `cameras`. */
export interface HandlerOptions extends CameraOptions {
  /** Several cameras, each served under `/cameras/<name>/`. The first is also served at the root. */
  readonly cameras?: Readonly<Record<string, CameraOptions>>;
  /** The path that the routes lie under, such as `"/webcam"`. Default: `"/"`. */
  readonly basePath?: string;
  /** Asks for HTTP Basic authentication on every route. */
  readonly auth?: { readonly user: string; readonly password: string };
  /** The value of `Access-Control-Allow-Origin`. It lets other origins read, and never change. Default: none. */
  readonly allowOrigin?: string;
  /**
   * Whether requests may change controls and formats. Default: with `auth`; or from `serve` on loopback or a Unix
   * socket, unless the client is a proxy or another user.
   */
  readonly allowChanges?: boolean;
  /**
   * The only Host names to answer, beside those of loopback. Default: any may read, and on a loopback binding none may
   * make changes, which stops DNS rebinding.
   */
  readonly allowedHosts?: readonly string[];
  /** A folder of files to serve in place of the built-in page. Symbolic links are not followed. */
  readonly static?: string;
  /** What `/state` gives as `instance_id`. Default: nothing. */
  readonly instanceId?: string;
  /** The most streams at once, over all cameras. Further ones get status 503. Default: 1,024. */
  readonly maxViewers?: number;
  /** Milliseconds after which a client that takes nothing of its stream or response is dropped; 0 for never. Default: 60,000. */
  readonly viewerTimeout?: number;
  /** The most bytes in a request's body. A longer one gets status 413. Default: 65,536. */
  readonly maxBodySize?: number;
  /** Receives what happens. Default: warnings and errors go to the console. */
  readonly log?: (entry: LogEntry) => void;
  /** Closes the server. */
  readonly signal?: AbortSignal;
}

/** What to serve, and where to listen. */
export interface ServeOptions extends HandlerOptions {
  /** The address or name to listen on. Default: `"127.0.0.1"`. */
  readonly host?: string;
  /** The TCP port, or 0 for any free one. Default: 8080. */
  readonly port?: number;
  /** A Unix socket to listen on instead of TCP. One that a dead server left behind is replaced. */
  readonly unix?: string;
  /** The Unix socket's permissions, such as `0o660`. */
  readonly unixMode?: number;
  /** Whether to send the end of each picture without waiting for an acknowledgement (TCP_NODELAY). Default: true. */
  readonly tcpNoDelay?: boolean;
  /** An inherited listening socket to use in place of `host`, `port` and `unix`. systemd passes its own as 3. */
  readonly fd?: number;
  /** Whether to tell systemd that the server listens, if NOTIFY_SOCKET is set. Default: false. */
  readonly notifySystemd?: boolean;
  /** Milliseconds with no request and no viewer after which the server closes. Default, or 0: never. */
  readonly idleTimeout?: number;
}
