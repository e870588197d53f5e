import { checkOptions } from "../../common/options.ts";
import { withVisible } from "../format/fitting.ts";
import { readVisible, selectVisible } from "../format/format_struct.ts";
import type { StreamFormat } from "../format/negotiation.ts";
import type { Link } from "../link.ts";
import { formatOf, type Parcel } from "../output/parcel.ts";
import { converterSchema, type SessionOptions } from "./options.ts";
import { Role } from "./role.ts";
import { openSession, Session } from "./session.ts";

/** Checks the options and opens a session that scales or changes the pixel format. Throws `V4l2Error`. */
export function openConverter(device: Link, given?: SessionOptions): Session {
  const options = checkOptions(converterSchema, given, "converter");
  return openSession(device, (link) => new Session(device, new ConverterRole(link, options)));
}

class ConverterRole extends Role {
  override readonly name = "converter";

  override configure(first?: Parcel): void {
    const like = first && formatOf(first);
    const from = this.from = this.fitInput(this.inputRequest(like), like);
    // A device that cannot crop converts the padding along with the picture.
    const read = readVisible(this.link, this.inputType, withVisible(from, from));
    const across = from.visible.width / read.width;
    const down = from.visible.height / read.height;
    const { width, height } = this.#wantedSize(from);
    const to = this.#setResult(Math.round(width / across), Math.round(height / down));
    const visible = { width: Math.round(to.visible.width * across), height: Math.round(to.visible.height * down) };
    this.to = across === 1 && down === 1 ? to : withVisible(to, visible);
  }

  #wantedSize({ visible }: StreamFormat): { width: number; height: number } {
    const { width, height } = this.options.to ?? {};
    const scale = width ? width / visible.width : (height ?? visible.height) / visible.height;
    return {
      width: width ?? Math.max(1, visible.width * scale),
      height: height ?? Math.max(1, visible.height * scale),
    };
  }

  #setResult(width: number, height: number): StreamFormat {
    const { link, resultType, options } = this;
    const to = this.setResult({ ...options.to, width, height }, this.from);
    const fits = to.width >= width && to.height >= height;
    return fits && selectVisible(link, resultType, { width, height }) ? withVisible(to, { width, height }) : to;
  }
}
