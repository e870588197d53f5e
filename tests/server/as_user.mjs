// Prints the status of a GET and of a POST to /controls at each target, made as a user. Node can change its user id.
// Usage: node as_user.mjs USER PORT_OR_SOCKET...
import { once } from "node:events";
import { request } from "node:http";
import process from "node:process";

const [user, ...targets] = process.argv.slice(2);
process.setuid(Number(user));
for (const target of targets) {
  const address = target.startsWith("/") ? { socketPath: target } : { host: "127.0.0.1", port: target };
  for (const [method, body] of [["GET"], ["POST", "{\"contrast\":9}"]]) {
    const options = { ...address, method, path: "/controls", headers: { "Content-Type": "application/json" } };
    const [response] = await once(request({ ...options, agent: false }).end(body), "response");
    process.stdout.write(`${response.resume().statusCode} `);
  }
}
