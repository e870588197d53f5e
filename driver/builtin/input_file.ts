import { setImmediate } from "node:timers/promises";
import { ErrnoError, errnoName } from "../../ffi/errno.ts";
import { fileStatus, openDescriptor } from "../../ffi/files.ts";
import { libc, O_RDONLY, orThrow } from "../../ffi/libc.ts";
import { closeDescriptor } from "../../ffi/memfd.ts";

const SEEK_SET = 0;

/** A regular file that a built-in device reads. It goes through libc, so Deno needs no further permission. */
export class InputFile {
  readonly size: number;
  readonly #subject: string;
  readonly #descriptor: number;

  /** `subject` starts each error message. */
  constructor(path: string, subject: string) {
    this.#subject = subject;
    const status = fileStatus(path);
    if (typeof status !== "number" && status.kind !== "file") throw this.flaw("it is not a regular file");
    const descriptor = openDescriptor(path, O_RDONLY);
    if (descriptor < 0 || typeof status === "number") {
      const reason = { ENOENT: "there is no such file", EACCES: "it may not be read" }[errnoName(descriptor)];
      throw this.flaw(reason ?? "it cannot be opened", new ErrnoError(descriptor));
    }
    this.size = status.size;
    this.#descriptor = descriptor;
  }

  /** Fills as much of `target` as the file has from this position on, and returns that part. */
  read(position: number, target: Uint8Array): Uint8Array {
    const { lseek, read } = libc();
    orThrow(lseek(this.#descriptor, position, SEEK_SET), `${this.#subject}: seeking`);
    return target.subarray(0, orThrow(read(this.#descriptor, target, target.length), `${this.#subject}: reading`));
  }

  /** The whole file in pieces, with a turn of the event loop after each. */
  async *chunks(): AsyncGenerator<Uint8Array> {
    for (let position = 0; position < this.size; position += 2 ** 20, await setImmediate()) {
      yield this.read(position, new Uint8Array(Math.min(2 ** 20, this.size - position)));
    }
  }

  /** The error for a file that cannot be used. */
  flaw(reason: string, cause?: Error): TypeError {
    return new TypeError(`${this.#subject}: ${reason}`, cause && { cause });
  }

  close(): void {
    closeDescriptor(this.#descriptor);
  }
}
