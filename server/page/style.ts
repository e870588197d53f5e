export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f2f4f6; --card: #fff; --field: #f2f4f6; --line: #dde2e7; --track: #cfd6dd;
  --text: #17202a; --dim: #5d6b79; --accent: #0b8577; --alarm: #cf3f3f;
  --target: 32px; --thumb: 14px;
}
@media (pointer: coarse) { :root { --target: 44px; --thumb: 22px; } }
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0d1116; --card: #161c23; --field: #202832; --line: #262f3a; --track: #35414e;
    --text: #e7edf3; --dim: #8e9cab; --accent: #3fd0bb; --alarm: #ff7b72;
  }
}
* { box-sizing: border-box; margin: 0; min-width: 0; }
[hidden] { display: none !important; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; }
body {
  max-width: 1680px; margin: auto; padding: 0 20px 20px; background: var(--page); color: var(--text);
  font: 14px/1.4 Inter, system-ui, sans-serif; font-variant-numeric: tabular-nums;
}
a { color: inherit; text-decoration: none; }
button, select, input { font: inherit; color: inherit; }
button, select, summary { cursor: pointer; }
:disabled { cursor: not-allowed; }

header { display: flex; flex-wrap: wrap; align-items: center; gap: 8px 14px; padding: 16px 0; }
.lens { width: 32px; height: 32px; border: 8px solid var(--accent); border-radius: 50%; }
.title { flex: 1 1 120px; }
.title > *, .control > label { overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
h1 { font-size: 18px; font-weight: 650; letter-spacing: -.01em; line-height: 1.25; }
#device { color: var(--dim); font-size: 12.5px; }
nav { display: flex; flex-wrap: wrap; gap: 4px; }
nav a, #badge { padding: 5px 12px; border-radius: 99px; color: var(--dim); font-weight: 600; font-size: 13px; }
nav a:hover, nav a[aria-current] { background: var(--line); color: var(--text); }
#badge { background: color-mix(in srgb, currentColor 13%, transparent); }
#badge.live { color: var(--accent); }
#badge.away { color: var(--alarm); }
#badge::before, .rate::before, .drops::before {
  content: ""; display: inline-block; width: 8px; height: 8px; margin-right: 7px; border-radius: 50%;
  background: var(--dot, currentColor);
}

main { display: grid; grid-template-columns: 1fr 350px; gap: 16px; align-items: start; }
.column { display: grid; gap: 16px; }
.column:first-child { position: sticky; top: 16px; }
.card { padding: 16px; border: 1px solid var(--line); border-radius: 14px; background: var(--card); }

#stage { position: relative; overflow: hidden; border-radius: 4px; background: #06080b; color: #fff; }
#stage img, #video { display: block; width: 100%; max-height: max(360px, 100vh - 340px); object-fit: contain; }
#picture:not([src]) { aspect-ratio: 16 / 9; visibility: hidden; }
#stage:fullscreen :is(img, video) { height: 100%; max-height: none; }
#problem { position: absolute; inset: auto 0 0; padding: 12px 16px; background: #000b; overflow-wrap: anywhere; }
.tools { display: flex; flex-wrap: wrap; gap: 8px; margin: -6px 0; }
.tools > * {
  display: grid; place-items: center; min-height: var(--target); padding: 0 14px; border: 1px solid var(--line);
  border-radius: 8px; background: var(--card); font-size: 13px; white-space: nowrap;
}
.tools > :hover { border-color: var(--accent); }
@media (scripting: none) { #picture, .tools, .card { display: none !important; } }

dl { display: grid; grid-template-columns: repeat(auto-fit, minmax(92px, 1fr)); gap: 12px; }
dt, #formats label { color: var(--dim); font-size: 12.5px; }
dd { font-size: 22px; font-weight: 600; letter-spacing: -.02em; }
.rate { --dot: var(--accent); }
.drops { --dot: var(--alarm); }
.plot { position: relative; margin-top: 12px; padding-left: 26px; color: var(--dim); font-size: 11px; }
.plot svg { display: block; width: 100%; height: 84px; }
.plot path { fill: none; vector-effect: non-scaling-stroke; }
.plot span { position: absolute; }
#ceiling { top: -6px; left: 0; }
#span { bottom: 12px; left: 32px; }
.grid { stroke: var(--line); }
#line { stroke: var(--accent); stroke-width: 2; stroke-linejoin: round; }
#area { fill: var(--accent); opacity: .12; }
#bars { fill: var(--alarm); }

h2, summary { color: var(--dim); font-size: 11.5px; font-weight: 650; letter-spacing: .06em; text-transform: uppercase; }
#formats { display: grid; grid-template-columns: 3fr 2fr; gap: 10px; }
#formats h2, .wide { grid-column: 1 / -1; }
select, .control input[type=text], .control .action {
  width: 100%; height: var(--target); padding: 0 8px; border: 1px solid var(--line); border-radius: 8px;
  background: var(--field); color: var(--text); font-size: 13.5px; text-overflow: ellipsis;
}
#formats select { margin-top: 3px; }
#locked { color: var(--dim); }
details + details { margin-top: 14px; padding-top: 14px; border-top: 1px solid var(--line); }
.control { display: grid; grid-template-columns: 1fr auto auto; align-items: center; gap: 0 4px; margin-top: 2px; }
.control.inactive, .control:has(> :disabled) { opacity: .55; }
.control select, .control input[type=text], .control .action { width: 170px; }
.control output { min-width: 34px; color: var(--dim); text-align: right; }
.control .reset {
  width: var(--target); height: var(--target); padding: 0; border: 0; background: none; color: var(--dim);
  font-size: 18px; line-height: 1;
}
.control .reset:hover { color: var(--accent); }
.control .reset.unused { visibility: hidden; }
input[type=range] {
  order: 1; grid-column: 1 / -1; height: calc(var(--target) - 14px); margin-top: -4px; appearance: none; cursor: pointer;
  background: linear-gradient(90deg, var(--accent) var(--fill), var(--track) 0) center / 100% 4px no-repeat;
}
::-webkit-slider-thumb { appearance: none; width: var(--thumb); height: var(--thumb); border-radius: 50%; background: var(--accent); }
::-moz-range-thumb { width: var(--thumb); height: var(--thumb); border: 0; border-radius: 50%; background: var(--accent); }
input[type=checkbox] {
  width: 34px; height: 20px; border-radius: 10px; appearance: none; cursor: pointer; transition: background .15s;
  background: radial-gradient(circle, #fff 6.5px, transparent 7.5px) 0 / 20px no-repeat var(--track);
}
input[type=checkbox]:checked { background-color: var(--accent); background-position: 14px; }

footer { display: flex; flex-wrap: wrap; justify-content: center; gap: 4px 11px; color: var(--dim); font-size: 12.5px; }
footer a:hover { color: var(--accent); }
#notice {
  position: fixed; inset: auto 20px 20px; width: fit-content; margin: auto; padding: 12px 18px;
  border: 1px solid var(--alarm); border-radius: 10px; background: var(--card); box-shadow: 0 8px 30px #0005;
}
@media (max-width: 860px) {
  body { padding: 0 12px 12px; }
  main { grid-template-columns: 1fr; }
  .column:first-child { display: contents; }
  #stage { position: sticky; top: 0; z-index: 1; }
  #stage img, #video { max-height: 55vh; }
  .tools > * { flex: 1; }
}
/* On a phone in landscape, the picture fills the screen's height and the rest follows below. */
@media (max-height: 500px) {
  body { padding: 0 12px 12px; }
  header { padding: 6px 0; }
  .lens { width: 20px; height: 20px; border-width: 5px; }
  #device { display: none; }
  main { grid-template-columns: 1fr; }
  .column:first-child { display: contents; }
  #stage { position: relative; top: 0; }
  #stage img, #video { max-height: calc(100dvh - 46px); }
}
`;
