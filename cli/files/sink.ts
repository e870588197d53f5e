import { Buffer } from "node:buffer";
import * as fs from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { isatty } from "node:tty";
import { EXIT, Failure, fileError, usageError } from "../failure.ts";
import { abandonable } from "../signals.ts";
import { openFile, STDOUT, writeAll, writeAt } from "./descriptor.ts";

/** How long a pipe's reader gets to take the rest of a frame after Ctrl-C. */
const GRACE_MILLISECONDS = 2000;
/** Below this many bytes, copying parts together costs less than writing each. */
const LARGEST_JOINED = 1 << 20;

/** Where binary output goes. A file changes only on `commit`; a pipe or a device is written as we go. */
export class Sink {
  /** The path, or `"-"`. */
  readonly path: string;
  /** Bytes written so far, without those of an `append` that failed. */
  bytes = 0;
  readonly #descriptor: number;
  readonly #signal: AbortSignal;
  #draft: Draft | undefined;

  /** Throws a `Failure` if the place cannot be written, or is a terminal. */
  static async open(path: string, signal: AbortSignal): Promise<Sink> {
    const sink = await Sink.#open(path, signal).catch((error) => Promise.reject(fileError("write", path, error)));
    if (!isatty(sink.#descriptor)) return sink;
    throw usageError("Binary output would garble the terminal. Name a file, or pipe it into a program.");
  }

  static async #open(path: string, signal: AbortSignal): Promise<Sink> {
    if (path === "-") return new Sink(path, STDOUT, signal);
    const existing = fs.statSync(path, { throwIfNoEntry: false });
    const target = followLinks(path);
    // /dev/stdout and its like lead to a file that someone has open, and that must not be swapped under them.
    if (target === undefined && isStdout(existing)) return new Sink("-", STDOUT, signal);
    if (target === undefined || (existing !== undefined && !existing.isFile())) {
      const flags = fs.constants.O_WRONLY | fs.constants.O_NOCTTY | (existing?.isFile() ? fs.constants.O_APPEND : 0);
      return new Sink(path, await abandonable(openFile(path, flags), signal), signal);
    }
    const draft = new Draft(target, existing);
    const sink = new Sink(path, draft.descriptor, signal);
    sink.#draft = draft;
    return sink;
  }

  private constructor(path: string, descriptor: number, signal: AbortSignal) {
    this.path = path;
    this.#descriptor = descriptor;
    this.#signal = signal;
  }

  get isStdout(): boolean {
    return this.#descriptor === STDOUT;
  }

  /** Its name in a sentence. */
  get name(): string {
    return this.isStdout ? "standard output" : this.path;
  }

  /** Writes parts that belong together, such as those of one frame. */
  async append(parts: readonly Uint8Array[]): Promise<void> {
    const size = parts.reduce((sum, { length }) => sum + length, 0);
    try {
      for (const part of parts.length > 1 && size < LARGEST_JOINED ? [Buffer.concat(parts)] : parts) {
        const writing = writeAll(this.#descriptor, part);
        await (this.#draft ? writing : abandonable(writing, this.#signal, GRACE_MILLISECONDS));
      }
    } catch (error) {
      throw fileError("write", `to ${this.name}`, error);
    }
    this.bytes += size;
  }

  /** Replaces bytes of a file. What has gone into a pipe stays as it is. */
  async overwrite(position: number, bytes: Uint8Array): Promise<void> {
    try {
      if (this.#draft) await writeAt(this.#descriptor, bytes, position);
    } catch (error) {
      throw fileError("write", `to ${this.name}`, error);
    }
  }

  /** Gives a new file its name before it is whole, so that it is found there after a kill. */
  publish(): void {
    this.#draft?.publish();
  }

  /** Puts a file in its place. */
  commit(): void {
    try {
      this.#draft?.commit();
    } catch (error) {
      throw fileError("write", `to ${this.name}`, error);
    }
  }

  /** After a failure, keeps the whole frames without harm to an existing file. Gives their path, if they are kept. */
  salvage(): string | undefined {
    return this.bytes > 0 ? this.#draft?.salvage(this.bytes) : undefined;
  }

  /** Removes what was neither committed nor salvaged. */
  [Symbol.dispose](): void {
    this.#draft?.discard();
  }
}

function isStdout(file: fs.Stats | undefined): boolean {
  const { dev, ino } = fs.fstatSync(STDOUT);
  return file?.dev === dev && file.ino === ino;
}

/** The file that a path leads to, whether it exists or not, or `undefined` if that is an open descriptor. */
function followLinks(path: string): string | undefined {
  if (path.endsWith("/")) throw new Failure(`Cannot write ${path}: it names a folder.`, EXIT.file, "EISDIR");
  for (let current = path;;) {
    if (/^\/(proc\/[^/]+|dev)\/fd\//.test(current)) return undefined;
    const folder = fs.realpathSync(dirname(current));
    current = join(folder, basename(current));
    if (!fs.lstatSync(current, { throwIfNoEntry: false })?.isSymbolicLink()) return current;
    current = resolve(folder, fs.readlinkSync(current));
  }
}

/** A new file beside its target, which it replaces in one step once it is whole. */
class Draft {
  readonly descriptor: number;
  readonly #target: string;
  #path: string;
  #settled = false;

  constructor(target: string, existing: fs.Stats | undefined) {
    // Renaming would replace even a read-only file, so check that it may be written.
    if (existing) fs.closeSync(fs.openSync(target, fs.constants.O_WRONLY));
    this.#target = target;
    // The stem is cut short, since the target's name may already be at the file system's limit.
    const stem = [...basename(target)].slice(0, 56).join("");
    this.#path = join(dirname(target), `${stem}.${crypto.randomUUID().slice(0, 8)}.partial`);
    this.descriptor = fs.openSync(this.#path, "wx", existing ? 0o600 : 0o666);
    if (existing) {
      attempt(() => fs.chownSync(this.#path, existing.uid, existing.gid));
      attempt(() => fs.chmodSync(this.#path, existing.mode & 0o777));
    }
  }

  /** Gives the file its final name now, unless that would replace another. */
  publish(): void {
    if (this.#path === this.#target || fs.existsSync(this.#target)) return;
    attempt(() => {
      fs.renameSync(this.#path, this.#target);
      this.#path = this.#target;
    });
  }

  commit(): void {
    // Some file systems report a full disk only at this point.
    fs.fsyncSync(this.descriptor);
    fs.renameSync(this.#path, this.#target);
    this.#settled = true;
  }

  /** Keeps the first `length` bytes: as the target if there is none, and else where they are. Gives their path. */
  salvage(length: number): string {
    attempt(() => fs.ftruncateSync(this.descriptor, length));
    attempt(() => fs.fsyncSync(this.descriptor));
    this.publish();
    this.#settled = true;
    return this.#path;
  }

  discard(): void {
    if (!this.#settled) attempt(() => fs.unlinkSync(this.#path));
    this.#settled = true;
  }
}

/** Runs a step that some file systems do not have, or some users may not take. */
function attempt(step: () => void): void {
  try {
    step();
  } catch {
    // The file is usable without this step.
  }
}
