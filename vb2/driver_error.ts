export { DriverError, type DriverMistake } from "./mistakes.ts";
