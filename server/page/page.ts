import { createHash } from "node:crypto";
import { textReply } from "../http/replies.ts";
import { MARKUP } from "./markup.ts";
import { CONTROLS_SCRIPT } from "./scripts/controls.ts";
import { FORMATS_SCRIPT } from "./scripts/formats.ts";
import { MAIN_SCRIPT } from "./scripts/main.ts";
import { PLAYER_SCRIPT } from "./scripts/player.ts";
import { PLOT_SCRIPT } from "./scripts/plot.ts";
import { STYLE } from "./style.ts";

function source(text: string): string {
  return `'sha256-${createHash("sha256").update(text).digest("base64")}'`;
}

/** The page. It is the same for every camera: names reach it as JSON, and it only ever makes text of them. */
export function pageReply(): Response {
  const script = CONTROLS_SCRIPT + FORMATS_SCRIPT + PLAYER_SCRIPT + PLOT_SCRIPT + MAIN_SCRIPT;
  const policy = [
    "default-src 'none'",
    `script-src ${source(script)}`,
    `style-src ${source(STYLE)}`,
    "img-src 'self' data:",
    "media-src blob:",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'self'",
    "require-trusted-types-for 'script'",
  ];
  const icon = "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 16 16'>"
    + "<circle cx='8' cy='8' r='5.5' fill='none' stroke='%232f9e8f' stroke-width='4'/></svg>";
  const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Camera</title>
<link rel="icon" href="data:image/svg+xml,${icon}">
<style>${STYLE}</style>
${MARKUP}
<script type="module">${script}</script>
</html>
`;
  return textReply(html, "text/html; charset=utf-8", { headers: { "Content-Security-Policy": policy.join("; ") } });
}
