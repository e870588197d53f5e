import { type Figure, median, meetsTarget, quantile, ratios } from "./figure.ts";

/** The figures of one comparison, one for each runtime that ran it. */
type Row = readonly [Figure, ...Figure[]];

export const RUNTIMES = ["bun", "deno"] as const;

/** Joins the runtimes' figures for the same work and peer, in the order that they came. */
function rowsOf(figures: readonly Figure[]): Row[] {
  const groups = Map.groupBy(figures, ({ work, setting, peer }) => `${work}|${setting}|${peer?.name}`);
  return [...groups.values()] as unknown as Row[];
}

/** Three significant digits, without an exponent. */
export function digits(value: number): string {
  return Number(value.toPrecision(3)).toLocaleString("en-US", { maximumFractionDigits: 2 });
}

function withSpread(samples: readonly number[], unit: string): string {
  return `${digits(median(samples))}${unit} (${digits(quantile(samples, 0.25))}–${digits(quantile(samples, 0.75))})`;
}

function cell(figure: Figure | undefined): string {
  if (figure === undefined) return "";
  const { ours, peer } = figure;
  const unit = figure.unit && ` ${figure.unit}`;
  const verdict = meetsTarget(figure) === false ? " **missed**" : "";
  if (peer === undefined) return withSpread(ours.samples, unit) + verdict;
  return `${digits(median(ours.samples))} / ${digits(median(peer.samples))}${unit} = ${
    withSpread(ratios(figure), "x")
  }${verdict}`;
}

function targetOf({ target, peer }: Figure): string {
  const unit = peer ? "x" : "";
  if (target?.atMost !== undefined) return `≤ ${target.atMost}${unit}`;
  return target?.atLeast === undefined ? "" : `≥ ${target.atLeast}${unit}`;
}

/** A Markdown table. Each cell is ours / the peer's = the median ratio, with its quartiles. */
export function markdownTable(figures: readonly Figure[]): string {
  const lines = rowsOf(figures).map((row) => {
    const [first] = row;
    const cells = RUNTIMES.map((name) => cell(row.find(({ runtime }) => runtime === name)));
    return [first.work, first.peer?.name ?? "", first.setting, targetOf(first), ...cells];
  });
  const header = ["Work", "Peer", "Setting", "Target", "Bun", "Deno"];
  return [header, header.map(() => "---"), ...lines].map((line) => `| ${line.join(" | ")} |\n`).join("");
}
