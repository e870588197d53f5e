// Cross-origin requests. Another origin may be allowed to read, and never to make changes.

/** Answers a preflight. A browser sends it without the password, so the answer is the same on every route. */
export function preflightReply({ headers }: Request): Response {
  const reads = /^(GET|HEAD)$/.test(headers.get("access-control-request-method") ?? "");
  const asked = reads ? headers.get("access-control-request-headers") : null;
  return new Response(null, {
    status: 204,
    headers: { "Access-Control-Allow-Methods": "GET, HEAD", "Access-Control-Allow-Headers": asked ?? "Authorization" },
  });
}

/** Lets `origin` read a reply. Only a named origin may do so with the user's password or cookies. */
export function allowReading(headers: Headers, origin: string): void {
  headers.set("Access-Control-Allow-Origin", origin);
  if (origin === "*" || origin === "null") return;
  headers.set("Access-Control-Allow-Credentials", "true");
  // With credentials a wildcard exposes nothing, so each header is named.
  const exposed = [...headers.keys()].filter((name) => /^(x-ustreamer-|x-timestamp|content-range)/.test(name));
  if (exposed.length > 0) headers.set("Access-Control-Expose-Headers", exposed.join(", "));
}
