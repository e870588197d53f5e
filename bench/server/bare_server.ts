// The least that a runtime can be as an HTTP server, for the memory that ours is measured against.
// Usage: bare_server.ts PORT
import { createServer } from "node:http";
import process from "node:process";

createServer((_, response) => response.end("hello")).listen(Number(process.argv[2]), "127.0.0.1");
