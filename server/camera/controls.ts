import type { ControlInfo, ControlInput, Controls, Device } from "../../mod.ts";
import type { Edits } from "../encoding/plan.ts";
import { type Log, messageOf } from "../log.ts";
import type { CameraOptions, ControlSetting } from "../options.ts";

type Settings = Readonly<Record<string, ControlSetting>>;

/** The control that takes over from each manual one. */
const COMPANIONS: ReadonlyMap<string, string> = new Map([
  ["brightness", "brightness_automatic"],
  ["chroma_gain", "chroma_agc"],
  ["focus_absolute", "focus_automatic_continuous"],
  ["gain", "gain_automatic"],
  ["hue", "hue_automatic"],
  ["white_balance_temperature", "white_balance_automatic"],
]);

/** The values that one setting stands for. */
async function resolve({ controls }: Device, key: string, setting: ControlSetting): Promise<[string, ControlInput][]> {
  const { name, type, default: initial } = await controls.describeAsync(key);
  if (type === "string") return [[key, setting]];
  if (type === "button") return [[key, undefined]];
  if (type === "integer64" && /^-?\d+$/.test(`${setting}`)) return [[key, BigInt(setting)]];
  const value = setting === "default" ? initial : setting;
  const companion = COMPANIONS.get(name);
  if (companion === undefined || !await controls.hasAsync(companion)) return [[key, value]];
  return setting === "auto" ? [[companion, true]] : [[companion, false], [key, value]];
}

/** Sets all of the controls, or rejects and sets none. */
export async function setControls(device: Device, settings: Settings): Promise<void> {
  const values: [string, ControlInput][] = [];
  for (const [key, setting] of Object.entries(settings)) values.push(...await resolve(device, key, setting));
  // What was asked for by name outranks what another setting implies.
  const implied = values.filter(([key]) => !Object.hasOwn(settings, key));
  await device.controls.setAsync(
    Object.fromEntries([...implied, ...values.filter((value) => !implied.includes(value))]),
  );
}

/** Sets as many of the controls as the device takes. They go one by one, so that a refused one is sent only once. */
export async function trySettingControls(device: Device, settings: Settings, log: Log): Promise<void> {
  const isMode = (key: string): number => Number(/auto|agc/i.test(key));
  // An automatic mode has to be off before its manual value is set.
  for (const key of Object.keys(settings).sort((a, b) => isMode(b) - isMode(a))) {
    try {
      const values = await resolve(device, key, settings[key]!);
      const own = values.filter(([name]) => name === key || !Object.hasOwn(settings, name));
      await device.controls.setAsync(Object.fromEntries(own));
    } catch (error) {
      log("warning", `Control ${key} was not set: ${messageOf(error)}`);
    }
  }
}

/** Sets controls that a device may well lack, and says whether that worked. */
export async function setIfPossible(controls: Controls, values: Record<string, ControlInput>): Promise<boolean> {
  try {
    // Setting an unknown name would list every control, to suggest the nearest.
    for (const name of Object.keys(values)) if (!await controls.hasAsync(name)) return false;
    await controls.setAsync(values);
    return true;
  } catch {
    return false;
  }
}

/** Has the device's own controls turn, flip and compress the picture where they can. Returns what is left to do. */
export async function delegateEdits({ controls }: Device, options: CameraOptions): Promise<Edits> {
  const trySet = (values: Record<string, ControlInput>): Promise<boolean> => setIfPossible(controls, values);
  const { quality = 80 } = options;
  let { rotate, flipHorizontal, flipVertical, recompress } = options;
  const rotates = rotate !== undefined && await trySet({ rotate });
  const turned = rotates && rotate! % 180 !== 0;
  if (rotates) rotate = 0;
  // Half a turn is both flips.
  if (rotate === 180 && await trySet({ horizontal_flip: !flipHorizontal, vertical_flip: !flipVertical })) {
    rotate = flipHorizontal = flipVertical = undefined;
  }
  if (flipHorizontal !== undefined && await trySet({ horizontal_flip: flipHorizontal })) flipHorizontal = false;
  if (flipVertical !== undefined && await trySet({ vertical_flip: flipVertical })) flipVertical = false;
  if (recompress && await trySet({ compression_quality: quality })) recompress = false;
  // Flips are meant to come before the turn, so after it they change places.
  if (turned) [flipHorizontal, flipVertical] = [flipVertical, flipHorizontal];
  return { rotate, flipHorizontal, flipVertical, recompress };
}

/** A control as JSON can carry it. */
export type ControlReport = Omit<ControlInfo, "error"> & { readonly error?: string };

/** Every control that holds a single value, or is a button. */
export async function listControls(device: Device): Promise<ControlReport[]> {
  return (await device.controls.listAsync())
    .filter(({ type }) => type !== "array" && type !== "compound")
    .map(({ error, ...control }) => error === undefined ? control : { ...control, error: error.message });
}
