import { show } from "../common/options.ts";
import { ErrnoError, errnoName } from "../ffi/errno.ts";
import type { Task } from "./tasks.ts";

/** What a `V4l2Error` is about. */
export interface V4l2ErrorDetails {
  /** The errno's name, such as `"EBUSY"`. */
  readonly code: string;
  /** The ioctl or call that failed, such as `"VIDIOC_S_FMT"` or `"open"`. */
  readonly operation: string;
  /** The device, as it was opened. */
  readonly path: string;
  /** The error behind this one. */
  readonly cause?: unknown;
}

type Place = Pick<V4l2ErrorDetails, "operation" | "path">;

/** A device refused or failed. The message names the cause and what to do about it. */
export class V4l2Error extends Error {
  /** Always `"V4l2Error"`. */
  override readonly name = "V4l2Error";
  /** The errno's name, such as `"EBUSY"`. */
  readonly code: string;
  /** The ioctl or call that failed, such as `"VIDIOC_S_FMT"` or `"open"`. */
  readonly operation: string;
  /** The device, as it was opened. */
  readonly path: string;
  readonly #explanation: string;

  /** The message becomes `<path>: <explanation> (<operation>: <code>)`. */
  constructor(explanation: string, { code, operation, path, cause }: V4l2ErrorDetails) {
    super(`${path}: ${explanation} (${operation}: ${code})`, cause === undefined ? undefined : { cause });
    this.code = code;
    this.operation = operation;
    this.path = path;
    this.#explanation = explanation;
  }

  /** The same error, with words ahead of its explanation that say what it concerns. @internal */
  about(subject: string): V4l2Error {
    return this.reworded(`${subject}: ${this.#explanation}`);
  }

  /** The same error with another explanation. @internal */
  reworded(explanation: string): V4l2Error {
    return new V4l2Error(explanation, this);
  }
}

const NO_PERMISSION = "permission denied. Add your user to the group that owns the node, usually with "
  + "`sudo usermod -aG video $USER`, and log in again";
const NO_SUCH_NODE = "no such device. Check that it is plugged in; `v4l2 list` shows what there is";
const READ_ONLY = "this dma-buf is read-only. Export it for writing too, as with DRM_RDWR";
const WRONG_STATE = "the device does not allow this in its present state";
/** What EBUSY means from a webcam's control. */
export const NOT_READY = "the device is not ready. Try again";
const UNPLUGGED = "the device is gone. It was unplugged, or its driver was removed";

/** By `<operation> <code>` first, and then by code alone. */
const EXPLANATIONS: Readonly<Record<string, string>> = {
  "open EACCES": NO_PERMISSION,
  "open EPERM":
    "access is not permitted. A container or sandbox must be given the device, as with `docker run --device`",
  "open ENOENT": NO_SUCH_NODE,
  "open ENOTDIR": NO_SUCH_NODE,
  "open EISDIR": "this is a directory, not a video device. Give a node such as /dev/video0",
  "open ENOTTY": "this is an ordinary file, not a video device. To replay a recording, open virtual:camera?file=<path>",
  "open ENXIO": "no driver is behind this node. The device was unplugged, or its module is not loaded",
  "open EBUSY": "the driver allows no more programs to open this device. Stop the one that uses it",
  "VIDIOC_QUERYCAP ENOTTY": "this is not a Video4Linux device, or it is one for openSubdevice() or openMedia()",
  "VIDIOC_QUERYCAP EINVAL": "this is not a Video4Linux device",
  "VIDIOC_STREAMON ENOSPC": "there is not enough USB bandwidth. Use MJPG, a smaller size or a lower rate, "
    + "or move other cameras to another USB controller",
  "VIDIOC_STREAMON EPIPE": "the formats along the media pipeline do not match, which the pipeline option mends. "
    + "From a USB camera, this means that it refused the format or the rate",
  "VIDIOC_STREAMON EIO": "the device could not start. A USB camera may need a smaller size, a lower rate or another "
    + "cable, and a loopback device needs a program that writes to it",
  "VIDIOC_STREAMON ESRCH": "a Raspberry Pi's codec refused these settings. For H.264, the size, rate and bitrate must "
    + "fit the level: raise the h264_level control, or lower video_bitrate",
  "VIDIOC_G_FMT EINVAL": "the device has no format yet. A loopback device gets one from the program that writes to it",
  "VIDIOC_G_EXT_CTRLS EBUSY": NOT_READY,
  "VIDIOC_QUERY_EXT_CTRL EBUSY": NOT_READY,
  "VIDIOC_QUERYCTRL EBUSY": NOT_READY,
  "VIDIOC_QUERYMENU EBUSY": NOT_READY,
  "VIDIOC_QBUF EFAULT": "the device cannot reach this memory, and may need it to be contiguous. "
    + "Use \"mmap\" memory, or a heap such as \"linux,cma\"",
  "importing a dma-buf EACCES": READ_ONLY,
  "mmap EACCES": READ_ONLY,
  "VIDIOC_QUERY_DV_TIMINGS ERANGE": "the signal is out of the receiver's range. Set the source to another mode",
  "VIDIOC_REQBUFS ENOMEM": "there is not enough memory for the buffers. Ask for fewer, or for a smaller size. "
    + "On a board, the kernel's cma= setting may be too small",
  "VIDIOC_REQBUFS EINVAL": "the driver does not offer this kind of memory here. Try another `memory` option",
  "VIDIOC_DQBUF EIO": "the driver reported a fatal streaming error. Start the stream again",
  EACCES: WRONG_STATE,
  EBADF: "the device is closed, or a descriptor given to it is",
  EBUSY: "the device is busy: another program or handle is streaming from it. Stop that one first; "
    + "`fuser -v` on the node names it. A stream of your own counts too",
  EFAULT: "the request points to memory that is not there",
  EILSEQ: WRONG_STATE,
  EINVAL: "the driver rejected the request's values",
  EIO: "the device did not answer properly. Check its cable and power, and the kernel log",
  EMFILE: "this process has too many open files",
  ENODEV: UNPLUGGED,
  ENOLCK: "the signal is unstable",
  ENOLINK: "no signal. Check that the source is connected and on",
  ENOMEM: "there is not enough memory",
  ENOTTY: "the driver does not support this",
  ENXIO: UNPLUGGED,
  EPIPE: "the device turned the request down, as USB cameras do with what their firmware lacks",
  EPROTO: "the USB transfer failed. Check the cable and power",
  ERANGE: "a value is out of range",
  EREMOTE: "the device has too little power for this. Use a powered hub",
  EREMOTEIO: "a chip on the device did not answer. Check the sensor's cable and power",
  ESHUTDOWN: UNPLUGGED,
  ETIMEDOUT: "the device did not answer in time. Check its cable and power, and the kernel log",
};

/** The error for an errno of either sign. Without an `explanation`, it gets the usual one. */
export function errorFor(errno: number, details: Place & { explanation?: string; cause?: unknown }): V4l2Error {
  const code = errnoName(errno);
  const { operation, cause, explanation } = details;
  const usual = EXPLANATIONS[`${operation} ${code}`] ?? EXPLANATIONS[code] ?? "the driver refused";
  const told = cause instanceof Error && !cause.message.endsWith(code) ? cause.message.replace(/\.$/, "") : undefined;
  return new V4l2Error(explanation ?? (told ? `${usual}. ${told}` : usual), { ...details, code });
}

/** Throws an error again, as a `V4l2Error` if it is an `ErrnoError`. */
export function rethrow(cause: unknown, place: Place): never {
  throw cause instanceof ErrnoError ? errorFor(cause.errno, { ...place, cause }) : cause;
}

/** Runs a step that throws `ErrnoError`, and throws `V4l2Error` in its place. */
export function translateErrno<Result>(place: Place, step: () => Result): Result {
  try {
    return step();
  } catch (cause) {
    rethrow(cause, place);
  }
}

/** The error for a name or number that a node lacks, with those that it has. */
export function notOffered(path: string, what: string, key: unknown, offers: string[], none = "none"): RangeError {
  return new RangeError(`${path} has no ${what} ${show(key)}. It has ${offers.join(", ") || none}.`);
}

/** Whether `error` is a `V4l2Error` with one of these codes, or with any if none is named. */
export function hasCode(error: unknown, ...codes: string[]): error is V4l2Error {
  return error instanceof V4l2Error && (codes.length === 0 || codes.includes(error.code));
}

/** Whether the device is gone or closed, so that nothing else is worth trying. */
export function isFinal(error: V4l2Error): boolean {
  return error.code === "ENODEV" || error.code === "EBADF";
}

/** The result of a task, or `undefined` if the driver refuses it. Final errors are thrown unless they are `allowed`. */
export function* unlessRefused<Result>(task: Task<Result>, allowed?: string): Task<Result | undefined> {
  try {
    return yield* task;
  } catch (error) {
    if (!hasCode(error) || (isFinal(error) && error.code !== allowed)) throw error;
    return undefined;
  }
}
