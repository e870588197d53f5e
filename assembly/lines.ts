// Between rows of any layout and lines. A line holds one component of each pixel, in the high bits of 16.
// image/recipes.ts derives the recipes from the table of formats. Each turn of a loop takes 8 pixels, or `step` bytes.

/**
 * Reads one bit field of each pixel. The recipe has a mask of the bits to keep, a multiplier for each lane that moves
 * them to the top, and a swizzle for each vector of the step. With a `shift`, they go below what the line has already.
 */
export function unpack(row: usize, step: usize, line: usize, width: usize, recipe: usize, shift: i32): void {
  const keep = v128.load(recipe), raise = v128.load(recipe, 16);
  const first = v128.load(recipe, 32), second = v128.load(recipe, 48);
  for (const end = line + 2 * width; line < end; line += 16, row += step) {
    let words = i8x16.swizzle(v128.load(row), first);
    if (step > 16) {
      words = v128.or(words, i8x16.swizzle(v128.load(row, 16), second));
      for (let at: usize = 32; at < step; at += 16) {
        words = v128.or(words, i8x16.swizzle(v128.load(row + at), v128.load(recipe + at, 32)));
      }
    }
    words = v128.and(i16x8.mul(words, raise), keep);
    v128.store(line, shift ? v128.or(v128.load(line), i16x8.shr_u(words, shift)) : words);
  }
}

function roundedBytes(first: usize, second: usize, half: v128): v128 {
  return i8x16.narrow_i16x8_u(
    i16x8.shr_u(i16x8.add_sat_u(v128.load(first), half), 8),
    i16x8.shr_u(i16x8.add_sat_u(v128.load(second), half), 8),
  );
}

/**
 * Writes a row of 8-bit samples from up to four lines, where `c` is 0 if two are enough. For each vector of the step,
 * the recipe has a swizzle of the bytes of `a` and `b`, and one of those of `c` and `d`. They follow the rounding term.
 */
export function packBytes(
  row: usize,
  step: usize,
  width: usize,
  recipe: usize,
  a: usize,
  b: usize,
  c: usize,
  d: usize,
): void {
  const half = v128.load(recipe);
  const lowFront = v128.load(recipe, 16), lowBack = v128.load(recipe, 32);
  const highFront = v128.load(recipe, 48), highBack = v128.load(recipe, 64);
  for (let x: usize = 0; x < 2 * width; x += 16, row += step) {
    const front = roundedBytes(a + x, b + x, half);
    if (c) {
      const back = roundedBytes(c + x, d + x, half);
      v128.store(row, v128.or(i8x16.swizzle(front, lowFront), i8x16.swizzle(back, lowBack)));
      if (step > 16) v128.store(row, v128.or(i8x16.swizzle(front, highFront), i8x16.swizzle(back, highBack)), 16);
    } else {
      v128.store(row, i8x16.swizzle(front, lowFront));
    }
  }
}

/**
 * Adds one bit field of a line to one vector of each step of a cleared row. The recipe has a rounding term, a mask of
 * the bits to keep after the `shift`, a multiplier for each lane that moves them into place, and a swizzle.
 */
export function packBits(row: usize, step: usize, line: usize, width: usize, recipe: usize, shift: i32): void {
  const half = v128.load(recipe), keep = v128.load(recipe, 16);
  const raise = v128.load(recipe, 32), order = v128.load(recipe, 48);
  for (const end = line + 2 * width; line < end; line += 16, row += step) {
    const bits = v128.and(i16x8.shr_u(i16x8.add_sat_u(v128.load(line), half), shift), keep);
    v128.store(row, v128.or(v128.load(row), i8x16.swizzle(i16x8.mul(bits, raise), order)));
  }
}

/** Repeats a line's last sample, for the pixels that only complete a group. */
export function repeatLast(line: usize, width: usize): void {
  v128.store(line + 2 * width, v128.load16_splat(line + 2 * width - 2));
}

/** Averages two lines, and then each run of `across` samples (1, 2 or 4) into the first of the run. */
export function average(upper: usize, lower: usize, result: usize, width: usize, across: i32): void {
  for (let x: usize = 0; x < 2 * width; x += 16) {
    let mean = i16x8.avgr_u(v128.load(upper + x), v128.load(lower + x));
    if (across > 1) mean = i16x8.avgr_u(mean, i32x4.shr_u(mean, 16));
    if (across > 2) mean = i16x8.avgr_u(mean, i64x2.shr_u(mean, 32));
    v128.store(result + x, mean);
  }
}

/** Updates 8 running minima, which are of each sample less `floor` and wrap around, and then 8 running maxima. */
export function extremes(line: usize, width: usize, running: usize, floor: i32): void {
  const floors = i16x8.splat(<i16> floor);
  let least = v128.load(running), most = v128.load(running, 16);
  repeatLast(line, width);
  for (const end = line + 2 * width; line < end; line += 16) {
    least = i16x8.min_u(least, i16x8.sub(v128.load(line), floors));
    most = i16x8.max_u(most, v128.load(line));
  }
  v128.store(running, least);
  v128.store(running, most, 16);
}
