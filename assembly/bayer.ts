// A row of a Bayer mosaic has green in every other column, and its own colour, red or blue, in the rest.

/** A mask of the lanes that hold green. */
function greenLanes(greenFirst: bool): v128 {
  return i32x4.splat(greenFirst ? 0xffff : 0xffff0000);
}

/** Gives a line a sample beyond each end, of the colour that the pattern has there. */
function mirrorEnds(line: usize, width: usize): void {
  const inward: usize = width > 1 ? 2 : 0;
  store<u16>(line - 2, load<u16>(line + inward));
  store<u16>(line + 2 * width, load<u16>(line + 2 * width - 2 - inward));
}

function sideways(at: usize): v128 {
  return i16x8.avgr_u(v128.load(at - 2), v128.load(at + 2));
}

/** Makes three lines from the middle of three rows. A missing colour is the mean of its nearest samples. */
export function demosaic(
  above: usize,
  middle: usize,
  below: usize,
  own: usize,
  green: usize,
  other: usize,
  width: usize,
  greenFirst: bool,
): void {
  mirrorEnds(above, width);
  mirrorEnds(middle, width);
  mirrorEnds(below, width);
  const isGreen = greenLanes(greenFirst);
  for (let x: usize = 0; x < 2 * width; x += 16) {
    const centre = v128.load(middle + x);
    const across = sideways(middle + x);
    const down = i16x8.avgr_u(v128.load(above + x), v128.load(below + x));
    const corners = i16x8.avgr_u(sideways(above + x), sideways(below + x));
    v128.store(own + x, v128.bitselect(across, centre, isGreen));
    v128.store(green + x, v128.bitselect(centre, i16x8.avgr_u(across, down), isGreen));
    v128.store(other + x, v128.bitselect(down, corners, isGreen));
  }
}

/** Makes one row of a mosaic from the lines of its two colours. */
export function mosaic(own: usize, green: usize, result: usize, width: usize, greenFirst: bool): void {
  const isGreen = greenLanes(greenFirst);
  for (let x: usize = 0; x < 2 * width; x += 16) {
    v128.store(result + x, v128.bitselect(v128.load(green + x), v128.load(own + x), isGreen));
  }
}
