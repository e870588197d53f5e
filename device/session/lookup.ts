import { checkOptions, optionsOf } from "../../common/options.ts";
import * as is from "../../common/schema.ts";
import { normalizeFourcc } from "../../image/fourcc.ts";
import type { DeviceFile } from "../device_file.ts";
import { hasCode } from "../error.ts";
import { listFourccs } from "../format/listing.ts";
import { matchFourcc, negotiateFormat } from "../format/negotiation.ts";
import { type Direction, findBufferType, queryInfo } from "../info.ts";
import type { Task } from "../tasks.ts";
import { isStateless } from "./codec_interface.ts";

/** What a codec or converter must be able to do. */
export interface CodecQuery {
  /** The format that it takes, such as `"NV12"` for an encoder or `"H264"` for a decoder. */
  readonly from?: string;
  /** The format that it gives. */
  readonly to?: string;
  /** The nodes to try, in order. This is the only way to a virtual one. Default: the machine's own. */
  readonly among?: readonly string[];
}

const querySchema = optionsOf<CodecQuery>({ from: is.string, to: is.string, among: is.arrayOf(is.string) });

/** The first node that answers the query, by default among those in `list`. One that cannot be opened is passed over. */
export async function findCodecAmong(
  given: CodecQuery,
  nodes: { list(): Promise<string[]>; open(path: string): Promise<DeviceFile> },
): Promise<string | undefined> {
  const query = checkOptions(querySchema, given, "findCodec");
  const named = [query.from, query.to].filter((format) => format !== undefined);
  if (named.length === 0) throw new TypeError(`findCodec needs "from", "to" or both, as in { to: "H264" }.`);
  for (const format of named) normalizeFourcc(format);
  for (const path of query.among ?? await nodes.list()) {
    let file: DeviceFile | undefined;
    try {
      file = await nodes.open(path);
      if (await file.tasks.start(answers(file, query))) return path;
    } catch (error) {
      if (!hasCode(error)) throw error;
    } finally {
      await file?.tasks.start(file.end());
    }
  }
  return undefined;
}

function* answers(file: DeviceFile, { from, to }: CodecQuery): Task<boolean> {
  const info = yield* queryInfo(file);
  if (info.kind !== "mem2mem") return false;
  /** Also sets the format, since each side's list can depend on the other side. */
  function* offers(direction: Direction, format: string | undefined): Task<boolean> {
    const type = findBufferType(info, direction);
    if (type === undefined) return false;
    const offered = yield* listFourccs(file, type);
    // Nothing but a stateless format's own name leads to a decoder that no session can drive.
    if (format === undefined) return !offered.every(isStateless);
    if (!offered.includes(matchFourcc(format, offered))) return false;
    yield* negotiateFormat(file, type, { format });
    return true;
  }
  return ((yield* offers("output", from)) && (yield* offers("capture", to)))
    || ((yield* offers("capture", to)) && (yield* offers("output", from)));
}
