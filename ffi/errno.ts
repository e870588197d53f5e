import * as numbers from "./abi/errnos.ts";

export * from "./abi/errnos.ts";

/** The name of an error number of either sign, such as `"EBUSY"`. */
export function errnoName(errno: number): string {
  const number = Math.abs(errno);
  return Object.entries(numbers).find(([, value]) => value === number)?.[0] ?? `E${number}`;
}

/** The largest number that Linux treats as an error: `MAX_ERRNO`. */
const MAX_ERRNO = 4095;

/** A failure with a Linux error number. System calls throw it, and a driver throws it to choose its answer. */
export class ErrnoError extends Error {
  /** Always `"ErrnoError"`. */
  override readonly name: string = "ErrnoError";
  /** The positive error number. */
  readonly errno: number;
  /** The number's name, such as `"EINVAL"`. */
  readonly code: string;
  /** @internal Set if the constructor got no error number. Whoever catches the error reports this as a mistake. */
  declare readonly slip?: string;

  /**
   * @param errno An error number of either sign, such as the constant `EBUSY`. Anything else is a driver's mistake:
   * the error then has the number that the text names, or `EIO`.
   */
  constructor(errno: number, message?: string, options?: ErrorOptions) {
    const valid = Number.isInteger(errno) && errno !== 0 && Math.abs(errno) <= MAX_ERRNO;
    const number = valid
      ? Math.abs(errno)
      : new Map<unknown, number>(Object.entries(numbers)).get(errno) ?? numbers.EIO;
    super(message ?? errnoName(number), options);
    this.errno = number;
    this.code = errnoName(number);
    if (valid) return;
    const given = typeof errno === "string" ? JSON.stringify(errno) : String(errno);
    this.slip = `ErrnoError(${given}), but ErrnoError takes an error number, such as the constant ${this.code}`;
  }
}
