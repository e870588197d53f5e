import { type Device, type DeviceInfo, listDevices, open, V4l2Error } from "../../mod.ts";
import type { Edits } from "../encoding/plan.ts";
import { type Log, messageOf } from "../log.ts";
import type { CameraOptions } from "../options.ts";
import { delegateEdits, trySettingControls } from "./controls.ts";

function modelOf({ driver, card }: Pick<DeviceInfo, "driver" | "card">): string {
  return `${driver}: ${card}`;
}

/** The models of the other cameras that are plugged in beside this one. */
async function neighboursOf({ path, busInfo }: DeviceInfo): Promise<string[]> {
  const listed = path.startsWith("virtual:") ? [] : await listDevices().catch(() => []);
  return listed.filter((other) => other.busInfo !== busInfo).map(modelOf);
}

/**
 * Keeps one camera's device open. It stays open through failures and unplugging, because the `Device` is what finds the
 * camera again under another node, and restores the controls that requests have set.
 */
export class Connection {
  /** The device, once it has been set up. It may be unplugged. */
  device: Device | undefined;
  /** What the device's controls could not do of the options. */
  edits: Edits = {};
  readonly #options: CameraOptions;
  readonly #log: Log;
  /** The connections of all of the server's cameras. */
  readonly #all: Set<Connection>;
  /** The device that is being set up. */
  #opening: Device | undefined;
  #neighbours: Promise<string[]> | undefined;
  #closed = false;

  constructor(options: CameraOptions, log: Log, all: Set<Connection>) {
    this.#options = options;
    this.#log = log;
    this.#all = all.add(this);
  }

  /**
   * The device, if it is plugged in or comes back within `patience` ms. Failing that, another camera that has taken its
   * place. Rejects with the reason if there is neither.
   */
  async acquire(patience: number): Promise<Device> {
    const known = this.device;
    if (known === undefined) return await this.#setUp(await open(this.#options.device));
    try {
      await known.reconnect({ timeout: patience });
      return known;
    } catch (error) {
      const successor = this.#closed ? undefined : await this.#findSuccessor(known);
      if (successor !== undefined) return successor === known ? known : await this.#setUp(successor);
      if (!(error instanceof V4l2Error && error.code === "ETIMEDOUT")) throw error;
      throw new V4l2Error("the device is gone. It was unplugged, or its driver was removed", {
        code: "ENODEV",
        operation: "open",
        path: known.info.path,
      });
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([this.device?.closeAsync(), this.#opening?.closeAsync()]);
  }

  /**
   * Nodes are numbered as they come, so the one at our path may be a camera that has another job. Any model that was seen
   * beside ours, or that this server has under another name, is taken to be such a camera.
   */
  async #findSuccessor(known: Device): Promise<Device | undefined> {
    const found = await open(this.#options.device).catch(() => undefined);
    if (found === undefined) return undefined;
    const siblings = [...this.#all].flatMap(({ device }) => device && device !== known ? modelOf(device.info) : []);
    const isFree = ![...siblings, ...await this.#neighbours ?? []].includes(modelOf(found.info));
    // Our own camera may have come back just now.
    const isOurs = await known.reconnect({ timeout: 1 }).then(() => true, () => false);
    if (isFree && !isOurs && found.info.kind === known.info.kind) return found;
    await found.closeAsync();
    return isOurs ? known : undefined;
  }

  async #setUp(device: Device): Promise<Device> {
    const { input, edid, standard, controls, encoder, quality = 80 } = this.#options;
    this.#opening = device;
    try {
      if (this.#closed) throw new Error("The server is closed.");
      if (input !== undefined) await device.inputs.selectAsync(input);
      // Without these there may still be a picture, so a refusal is only a warning.
      const warn = (error: unknown): void => this.#log("warning", messageOf(error));
      if (edid !== undefined) await device.edid.setAsync(edid).catch(warn);
      if (standard !== undefined) await device.standards.selectAsync(standard).catch(warn);
      const compression = encoder === "camera" ? { compression_quality: quality } : undefined;
      await trySettingControls(device, { ...compression, ...controls }, this.#log);
      this.edits = await delegateEdits(device, this.#options);
      await this.device?.closeAsync();
      if (this.#closed) throw new Error("The server is closed.");
      this.#neighbours = neighboursOf(device.info);
      return this.device = device;
    } catch (error) {
      await device.closeAsync();
      throw error;
    } finally {
      this.#opening = undefined;
    }
  }
}
