import type { Size } from "../common/size.ts";
import type { Format } from "../image/format.ts";
import { formatSize } from "../image/layout.ts";

/** Where the samples of one of the file's planes lie in the V4L2 picture, counted in samples. */
interface Component extends Size {
  readonly offset: number;
  readonly step: number;
  readonly stride: number;
}

/** Moves samples between a Y4M frame, whose planes lie end to end with the value in the low bits, and V4L2's layout. */
export class FrameLayout {
  readonly frameSize: number;
  readonly droppedBits: number;
  readonly #size: number;
  readonly #isDeep: boolean;
  /** How far a value moves up on its way out of the file. */
  readonly #shift: number;
  /** Empty where the two layouts are the same. */
  readonly #components: readonly Component[];

  constructor(sampling: string, format: Format) {
    const bits = Number(/(?:p|mono)(\d+)$/.exec(sampling)?.[1] ?? 8);
    const isMono = sampling.startsWith("mono");
    const components = componentsOf(sampling, format);
    const samples = components.reduce((sum, { width, height }) => sum + width * height, 0);
    this.#size = formatSize(format);
    this.#isDeep = bits > 8;
    this.droppedBits = sampling.startsWith("444") ? bits - 8 : 0;
    this.#shift = isMono ? Number(bits === 9) : this.droppedBits > 0 || bits === 8 ? 8 - bits : 16 - bits;
    const isSame = this.#shift === 0 && components.every(({ step }) => step === 1);
    this.#components = isSame ? [] : components;
    const alpha = sampling === "444alpha" ? format.width * format.height : 0;
    this.frameSize = isSame ? this.#size + alpha : (samples + alpha) * Math.ceil(bits / 8);
  }

  unpack(frame: Uint8Array, into?: Uint8Array): Uint8Array {
    if (frame.length < this.frameSize || (into !== undefined && into.length < this.#size)) {
      throw new RangeError(`This Y4M frame takes ${this.frameSize} bytes in the file, and ${this.#size} unpacked.`);
    }
    let bytes = frame.subarray(0, this.#size);
    if (this.#components.length > 0) {
      bytes = new Uint8Array(this.#size);
      const from = samplesOf(frame, this.#isDeep);
      const to = samplesOf(bytes, this.#isDeep && this.droppedBits === 0);
      const [up, down] = [Math.max(0, this.#shift), Math.max(0, -this.#shift)];
      this.#eachRow((inFile, inPicture, { width, step }) => {
        for (let x = 0; x < width; x++) to[inPicture + x * step] = from[inFile + x]! << up >> down;
      });
    }
    into?.set(bytes);
    return into?.subarray(0, this.#size) ?? bytes;
  }

  /** The reverse of `unpack`, for the sampling that `samplingOf` gives. */
  pack(picture: Uint8Array): Uint8Array {
    if (this.#components.length === 0) return picture;
    const [from, to, shift] = [samplesOf(picture, true), new Uint16Array(this.frameSize / 2), this.#shift];
    this.#eachRow((inFile, inPicture, { width, step }) => {
      for (let x = 0; x < width; x++) to[inFile + x] = from[inPicture + x * step]! >> shift;
    });
    return new Uint8Array(to.buffer);
  }

  #eachRow(move: (inFile: number, inPicture: number, component: Component) => void): void {
    let inFile = 0;
    for (const component of this.#components) {
      const { offset, stride, width, height } = component;
      for (let y = 0; y < height; y++, inFile += width) move(inFile, offset + y * stride, component);
    }
  }
}

function componentsOf(sampling: string, { fourcc, width, height }: Format): Component[] {
  const area = width * height;
  const luma = { width, height, offset: 0, step: 1, stride: width };
  if (sampling.startsWith("mono")) return [luma];
  if (fourcc === "YM24") return [0, 1, 2].map((plane) => ({ ...luma, offset: plane * area }));
  const chroma = {
    width: fourcc === "NV24" ? width : Math.ceil(width / 2),
    height: sampling.startsWith("420") ? Math.ceil(height / 2) : height,
  };
  if (fourcc.startsWith("Y21")) {
    const stride = 4 * chroma.width;
    return [{ ...luma, step: 2, stride }, ...[1, 3].map((offset) => ({ ...chroma, offset, step: 4, stride }))];
  }
  if (!/^(NV24|P01.)$/.test(fourcc)) return [];
  return [luma, ...[0, 1].map((place) => ({ ...chroma, offset: area + place, step: 2, stride: 2 * chroma.width }))];
}

function samplesOf(bytes: Uint8Array, isDeep: boolean): Uint8Array | Uint16Array {
  if (!isDeep) return bytes;
  const aligned = bytes.byteOffset % 2 === 0 ? bytes : new Uint8Array(bytes);
  return new Uint16Array(aligned.buffer, aligned.byteOffset, aligned.length >> 1);
}
