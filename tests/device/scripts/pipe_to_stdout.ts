// Pipes frames to standard output between two writes of its own, and says when a timer fires.
import process from "node:process";
import { open } from "../../../mod.ts";
import { plugNumbered } from "../numbered.ts";

using _driver = plugNumbered(60);
using camera = await open("virtual:numbered");
process.stdout.write("header");
setTimeout(() => console.error("timer"), 300);
await camera.frames({ format: "YUYV" }).pipeTo(process.stdout);
process.stdout.write("trailer");
