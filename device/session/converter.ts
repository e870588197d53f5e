import { checkOptions } from "../../common/options.ts";
import type { Size } from "../../common/size.ts";
import type { DeviceFile } from "../device_file.ts";
import { withVisible } from "../format/fitting.ts";
import { readVisible, selectVisible } from "../format/format_struct.ts";
import type { StreamFormat } from "../format/negotiation.ts";
import type { Task } from "../tasks.ts";
import { CodecInterface } from "./codec_interface.ts";
import { converterSchema, type SessionOptions } from "./options.ts";
import { openSession, Session } from "./session.ts";

export function* openConverter(device: DeviceFile, given: SessionOptions | undefined): Task<Session> {
  const options = checkOptions(converterSchema, given, "converter");
  return yield* openSession(device, (file, info) => new Session(device, new ConverterInterface(file, info, options)));
}

/** A device that scales pictures or changes their pixel format. */
class ConverterInterface extends CodecInterface {
  override readonly name = "converter";

  protected override *setFormats(): Task {
    const from = this.from = yield* this.fitInput(this.inputRequest());
    // A device that cannot crop converts the padding along with the picture.
    const read = yield* readVisible(this.file, this.inputType, withVisible(from, from));
    const across = from.visible.width / read.width;
    const down = from.visible.height / read.height;
    const { width, height } = this.#wantedSize(from);
    const to = yield* this.#setResult(Math.round(width / across), Math.round(height / down));
    const visible = { width: Math.round(to.visible.width * across), height: Math.round(to.visible.height * down) };
    this.to = this.withInputTraits(across === 1 && down === 1 ? to : withVisible(to, visible));
  }

  #wantedSize({ visible }: StreamFormat): Size {
    const { width, height } = this.options.to ?? {};
    const scale = width ? width / visible.width : (height ?? visible.height) / visible.height;
    return {
      width: width ?? Math.max(1, visible.width * scale),
      height: height ?? Math.max(1, visible.height * scale),
    };
  }

  *#setResult(width: number, height: number): Task<StreamFormat> {
    const { file, resultType, options, from } = this;
    const to = yield* this.setResult({ ...options.to, width, height, preferredField: from.field ?? "none" }, from);
    const fits = to.width >= width && to.height >= height
      && (yield* selectVisible(file, resultType, { width, height }));
    return fits ? withVisible(to, { width, height }) : to;
  }
}
