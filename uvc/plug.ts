import { abortSignal, checkOptions, count, optionsOf, show } from "../common/options.ts";
import * as is from "../common/schema.ts";
import { ErrnoError } from "../ffi/errno.ts";
import { type Device, type StreamFormat, V4l2Error } from "../mod.ts";
import { UvcFunction } from "./function/function.ts";
import { mapControls } from "./source/controls.ts";
import { Feed } from "./source/feed.ts";
import { planOffers } from "./source/offers.ts";
import { Attachment } from "./usbip/vhci.ts";

/** The ids of the Linux Foundation's webcam gadget, for which no driver has quirks. */
const IDENTITY = { vendorId: 0x1d6b, productId: 0x0102 };
/**
 * Seconds after which the kernel unplugs a webcam that does not answer. The kernel waits for some answers beyond the
 * reach of any signal, so without this a thread that blocked on its own webcam could never be killed.
 */
const ANSWER_TIMEOUT = 15;
const BEAT_MILLISECONDS = 2000;

/** How to plug a camera in. */
export interface PlugOptions {
  /** The name that programs show. Default: the camera's own. */
  readonly name?: string;
  /** With `height`, the only size to offer. Default: the camera's sizes, or the usual ones within its range. */
  readonly width?: number;
  /** See `width`. */
  readonly height?: number;
  /** Unplugs the webcam. If it is not there yet, `plug` rejects with the signal's reason. */
  readonly signal?: AbortSignal;
  /** Hears the camera's format when a program starts streaming, and `undefined` when that stops. */
  readonly onCapture?: (format: StreamFormat | undefined) => void;
  /** Hears of trouble that the webcam outlives, such as a camera that is busy or away. Default: `console.warn`. */
  readonly onError?: (error: Error) => void;
}

/** A camera that is plugged in as a USB webcam. It keeps the process alive until it is unplugged. */
export interface Webcam extends AsyncDisposable {
  /** The node for other programs to open, such as `/dev/video2`. */
  readonly path: string;
  /** The name that programs show. */
  readonly name: string;
  /** The fourccs that it offers. */
  readonly formats: readonly string[];
  /** The names of the camera's controls that it offers. */
  readonly controls: readonly string[];
  /** Resolves when it is gone: with `undefined` after `unplug` or an abort, and otherwise with the reason. */
  readonly unplugged: Promise<Error | undefined>;
  /** Removes the node, and resolves when the camera is free again. The camera stays open. Repeatable. */
  unplug(): Promise<void>;
}

const plugSchema = optionsOf<PlugOptions>({
  name: is.where<string>((name) => name.trim() !== "", "some text", is.string),
  width: count(1, 0x7fff),
  height: count(1, 0x7fff),
  signal: abortSignal,
  onCapture: is.callback,
  onError: is.callback,
});

/**
 * Makes a camera appear as a USB webcam, to the kernel's own uvcvideo and so to every program. It captures only while
 * a program streams. It needs root, and the vhci-hcd and uvcvideo modules.
 *
 * This thread's event loop answers the kernel, so code on it must use only the asynchronous calls on the new node.
 *
 * ```ts kernel
 * import { open } from "@vb2/v4l2";
 * import { plug } from "@vb2/v4l2/uvc";
 *
 * await using camera = await open("virtual:camera");
 * await using webcam = await plug(camera, { name: "Test Card" });
 * console.log(webcam.path);
 * ```
 *
 * @param camera Any open device that captures video. It stays yours to close.
 * @throws {V4l2Error} With what to do: `EACCES` without root, `ENOENT` without the modules, `EBUSY` when every port is
 * taken, and `EINVAL` when the camera has no format or size that a webcam could offer.
 */
export async function plug(camera: Device, options?: PlugOptions): Promise<Webcam> {
  if (typeof camera?.captureAsync !== "function") {
    throw new TypeError(`plug takes a device from open(), not ${show(camera)}.`);
  }
  const checked = checkOptions(plugSchema, options, "plug");
  const { width, height, signal, onCapture = () => {}, onError = (error) => console.warn(error.message) } = checked;
  const only = width === undefined || height === undefined ? undefined : { width, height };
  if (only === undefined && (width ?? height) !== undefined) {
    throw new TypeError("plug takes width and height together.");
  }
  const { path, card, kind } = camera.info;
  const failure = (code: string, explanation: string, cause?: unknown): V4l2Error =>
    new V4l2Error(explanation, { code, operation: "plug", path, cause });

  const formats = kind === "mem2mem" ? [] : await camera.formatsAsync("capture");
  if (formats.length === 0) throw failure("EINVAL", "this is not a camera. `v4l2 list` shows which devices are");
  const offers = planOffers(formats, await camera.currentFormatAsync("capture"), only);
  if (offers.length === 0) {
    const problem = only ? `no format at ${width}x${height} that` : "no format that";
    throw failure("EINVAL", `the camera has ${problem} a webcam can send or convert. \`v4l2 info\` shows what it has`);
  }
  const controls = mapControls(await camera.controls.listAsync(), camera.controls);
  signal?.throwIfAborted();

  const name = checked.name ?? (card || "Camera");
  const feed = new Feed(camera, offers, {
    onCapture,
    onError,
    onFailure: (error) => attachment.connection.close(error),
  });
  const device = new UvcFunction({
    ...{ ...IDENTITY, name, serial: path, transfer: "bulk", formats: offers, controls },
    start: (mode, sink) => feed.start(mode, sink),
    stop: () => feed.stop(),
  });
  const explained = (error: unknown): unknown =>
    error instanceof ErrnoError ? failure(error.code, error.message, error) : error;
  let attachment: Attachment;
  try {
    attachment = new Attachment(device, { timeout: ANSWER_TIMEOUT });
  } catch (error) {
    throw explained(error);
  }

  const close = (): void => attachment.connection.close();
  const beat = setInterval(() => attachment.connection.beat(), BEAT_MILLISECONDS);
  signal?.addEventListener("abort", close);
  const unplugged = attachment.connection.ended.then(async (reason) => {
    clearInterval(beat);
    signal?.removeEventListener("abort", close);
    await Promise.all([attachment.detach(), device.close()]);
    return explained(reason) as Error | undefined;
  });
  const unplug = async (): Promise<void> => {
    close();
    await unplugged;
  };
  const [node] = await attachment.videoNodes().catch(async (error) => {
    await unplug();
    throw signal?.aborted ? signal.reason : explained(error);
  });
  return {
    path: node as string,
    name,
    formats: offers.map(({ fourcc }) => fourcc),
    controls: controls.flatMap(({ names }) => names),
    unplugged,
    unplug,
    [Symbol.asyncDispose]: unplug,
  };
}
